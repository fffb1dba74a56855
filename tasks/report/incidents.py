"""The newest incidents, each with its verdict and the series behind it. Nothing here draws."""

from dataclasses import dataclass

from cppcoad.log import log
from cppcoad.rows.contexts import EVERYTHING
from tasks.ledger.database.opening import LedgerError
from tasks.ledger.decisions.chunks import has_inputs
from tasks.ledger.decisions.reading import Decision
from tasks.ledger.entities.cases import peaks_of
from tasks.ledger.entities.incidents import newest_incidents
from tasks.ledger.ledger import View
from tasks.ledger.records.stream import StoredIncident
from tasks.report.excerpts import Excerpt, ExcerptReader, Stretch, series_of

_SHOWN = 8


@dataclass(frozen=True)
class ShownIncident:
    incident: StoredIncident
    peak: Decision
    """Its label is the incident's verdict."""
    excerpt: Excerpt | None

    @property
    def context(self) -> str | None:
        return None if self.peak["context"] == EVERYTHING else self.peak["context"]


def shown_incidents(view: View, count: int = _SHOWN) -> list[ShownIncident]:
    """The last to open comes first."""
    peaks = peaks_of(view, newest := newest_incidents(view, count))
    found = [(each, peaks[each["number"]]) for each in newest if each["number"] in peaks]
    excerpts: dict[int, Excerpt | None] = {}
    try:
        with_inputs = [(each, peak) for each, peak in found if has_inputs(view, peak["step"])]
        series = [(key, each) for each, peak in with_inputs if (key := series_of(view, each["reasons"], peak))]
        reader = ExcerptReader(view, (key for key, _ in series))
        for key, incident in series:
            excerpts[incident["number"]] = reader.read(key, Stretch.of(incident))
    except LedgerError as error:
        log.warning(f"Some incidents are listed without their series. {error}")
    return [ShownIncident(incident, peak, excerpts.get(incident["number"])) for incident, peak in found]
