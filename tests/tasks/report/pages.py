"""Writing a report, and reading its markup."""

import html
import re

from tasks.report.page import write_report


def page_of(project):
    path = project.folder / "report.html"
    write_report(project.settings, project.ledger, path)
    return path.read_text(encoding="utf-8")


def element(page, id):
    return re.search(rf'<(\w+) id="{id}".*?</\1>', page, re.DOTALL)[0]


def words(markup):
    return " ".join(html.unescape(re.sub(r"<style>.*</style>|<[^>]+>", " ", markup, flags=re.DOTALL)).split())
