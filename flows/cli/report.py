"""`cppcoad report`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from flows.cli.common import emit, json_option, open_ledger, output_file, with_settings
from tasks.ledger.wording.phrases import count_of

if TYPE_CHECKING:
    from configs.settings import Settings
    from tasks.report.page import ReportSummary


@click.command()
@with_settings
@click.option(
    "-o",
    "--output",
    type=output_file,
    default="report.html",
    show_default=True,
    help="The file or URL to write.",
)
@json_option
def report(settings: "Settings", output: Path | str, as_json: bool) -> None:
    """Write the stream's report: one HTML file that works offline."""
    from tasks.report.page import write_report

    emit(write_report(settings, open_ledger(settings), output), as_json, _lines)


def _lines(summary: "ReportSummary") -> Iterator[str]:
    yield f"Wrote {summary['report']}, on {count_of(summary['steps'], 'decision')}. Open it in a browser."
    yield f"Stream '{summary['stream']}' " + ("is healthy." if summary["healthy"] else "needs attention:")
    yield from (f"  - {note}" for note in summary["attention"])
