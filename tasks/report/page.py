"""Filling the templates, and writing the file."""

from base64 import b64encode
from hashlib import sha256
from pathlib import Path
from typing import TypedDict

from markupsafe import Markup

from configs.loading import without_secrets
from configs.settings import Settings
from tasks.base.locations import writing_to
from tasks.ledger.ledger import Ledger
from tasks.report import formats
from tasks.report.content import ReportContent, gather
from tasks.report.templating import style_sheet, template_environment


class ReportSummary(TypedDict):
    report: str
    bytes: int
    stream: str
    healthy: bool
    attention: list[str]
    open_incidents: int
    steps: int
    ledger_head: str


def write_report(settings: Settings, ledger: Ledger, path: Path | str) -> ReportSummary:
    """Write the stream's report to `path`, whole or not at all, and return a summary of it."""
    with ledger.reading() as view:
        content = gather(settings, view)
    page = _render(content, settings.series.timezone).encode()
    with writing_to(path) as file:
        file.write(page)
    status = content["status"]
    return {
        "report": without_secrets(str(path)),
        "bytes": len(page),
        "stream": status["stream"],
        "healthy": status["healthy"],
        "attention": status["attention"],
        "open_incidents": status["open_incidents"],
        "steps": status["steps"],
        "ledger_head": status["ledger_head"],
    }


def _render(content: ReportContent, zone: str) -> str:
    templates, style = template_environment(zone), style_sheet()
    # The page's security policy allows this one style sheet, by its digest, and nothing else.
    style_digest = b64encode(sha256(style.encode()).digest()).decode()
    page = templates.get_template("report.html").render(content, style=Markup(style), style_digest=style_digest)
    return formats.visible(page.lstrip())
