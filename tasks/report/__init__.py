"""The report: one HTML file about a stream, with no script and nothing to fetch."""

from tasks.report.page import write_report

__all__ = ["write_report"]
