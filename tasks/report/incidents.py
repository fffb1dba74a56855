"""The newest incidents of the report, each with its verdict and the chart of its first metric."""

from dataclasses import dataclass

from tasks.ledger.decisions.reading import Decision
from tasks.ledger.entities.cases import peaks_of
from tasks.ledger.entities.incidents import newest_incidents
from tasks.ledger.ledger import View
from tasks.report.series_chart import SeriesChart, incident_charts
from tasks.report.standing import Standing, standings

_SHOWN = 8


@dataclass(frozen=True)
class ShownIncident:
    standing: Standing
    peak: Decision | None
    """Its label is the incident's verdict. A silence has none."""
    chart: SeriesChart | None


def shown_incidents(view: View, zone: str = "UTC", count: int = _SHOWN) -> list[ShownIncident]:
    """The last to open comes first."""
    peaks, found = peaks_of(view, newest := newest_incidents(view, count)), standings(view, newest)
    charts = incident_charts(view, [(each, 1) for each in found], zone)
    return [
        ShownIncident(each, peaks.get(each.incident["number"]), next(iter(own.values()), None))
        for each, own in zip(found, charts, strict=True)
    ]
