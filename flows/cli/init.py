"""`cppcoad init`."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from cppcoad.presets import PRESETS
from flows.cli.common import chosen_settings, config_option, emit, input_table, json_option, set_option

if TYPE_CHECKING:
    from tasks.onboarding.starter import StarterSummary


@click.command()
@click.argument("file", type=input_table)
@click.option("--label", metavar="COL", help="The column that says which rows are anomalies.")
@click.option("--normal", metavar="VALUE", multiple=True, help="The label of nominal rows. May be repeated.")
@click.option("--context", metavar="COL", help="The column whose values are the contexts.")
@click.option("--bins", metavar="50,...", help="Cut a numeric context column at these values.")
@click.option("--id", metavar="COL", help="The column that names each row.")
@click.option("--time", metavar="COL", help="The rows' time. It orders them, and tells series and incidents.")
@click.option("--entity", metavar="COL", help="The column that says which series a row belongs to. Needs --time.")
@click.option("--metric", metavar="COL", help="In a long file, the column that says what a row measures.")
@click.option("--ignore", metavar="COL", multiple=True, help="A column that is no feature. May be repeated.")
@click.option(
    "--preset",
    type=click.Choice(list(PRESETS)),
    help="The recommended method, or the paper's C-PP-COAD.  [default: recommended]",
)
@click.option("--force", is_flag=True, help="Replace the settings file if there is one.")
@config_option
@set_option
@json_option
def init(
    file: Path | str,
    bins: str | None,
    preset: str | None,
    force: bool,
    config: Path | None,
    overrides: tuple[str, ...],
    as_json: bool,
    **roles: Any,
) -> None:
    """Look at FILE and write settings that work on it."""
    from tasks.onboarding.starter import write_starter

    target, changes = chosen_settings(config, overrides)
    emit(write_starter(target, file, roles, bins, changes, preset, force), as_json, _lines)


def _lines(result: "StarterSummary") -> Iterator[str]:
    kinds = ", ".join(f"{count} {kind}" for kind, count in Counter(result["features"].values()).items())
    anomalies = (
        "no labels, so all count as nominal" if result["anomalies"] is None else f"{result['anomalies']:,} anomalies"
    )
    yield f"Rows: {result['rows']:,} ({anomalies}). Contexts: {result['contexts']:,}. Features: {kinds}."
    if series := result["series"]:
        yield series["why"]
    yield from (f"Left out: {name} ({why})" for name, why in result["left_out"].items())
    if result["left_out"]:
        yield "To use such a column all the same, add --set data.features.NAME=number (or category)."
    yield from (f"Warning: {warning}" for warning in result["warnings"])
    if not result["mcar"]["passed"]:
        yield f"Warning: {result['mcar']['detail']} missing.mcar is set to {result['mcar']['setting']}."
    yield from result["notices"]
    yield f"Wrote {result['settings']}. Next: cppcoad train"
