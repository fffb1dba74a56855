"""Series as a `ModelKind`. What needs the reader or the checks is imported on use, so that `status` does without."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, Literal, cast

import pandas as pd

from configs.settings import Settings
from cppcoad.errors import InputError
from cppcoad.series import GUARANTEE, METHOD, RULE
from cppcoad.series.bundle import load_series
from cppcoad.series.model import SeriesModel
from cppcoad.stream.metrics import StreamMetrics
from tasks.ledger.decisions.annotations import bands_in, rates_in
from tasks.ledger.entities.pasts import without_past
from tasks.ledger.ledger import Ledger, View, Writer
from tasks.ledger.records.incidents import ActionRecord
from tasks.ledger.records.models import Comparison, ModelRecord
from tasks.ledger.records.stream import ChunkRecord, PoolStatus
from tasks.ledger.wording.phrases import count_of, describe_alarms
from tasks.models import protocol
from tasks.models.protocol import ChartStyle, Loader, ModelKind, ShownDecision, Version
from tasks.models.series.cases import examples, incident_cases, verdicts_on_cases
from tasks.models.series.description import SeriesDetails, describe_batch, describe_model, limit_notes, narrate
from tasks.models.series.inputs import SeriesInputs

if TYPE_CHECKING:
    from tasks.models.deciding import Decider, Replayer, Score


class SeriesKind:
    name = "series"
    requirements: tuple[str, ...] = ("numba",)
    case: Literal["alarm", "incident"] = "incident"
    has_p_values = False
    cases = staticmethod(incident_cases)
    verdicts_on_cases = staticmethod(verdicts_on_cases)
    examples = staticmethod(examples)
    inputs = staticmethod(SeriesInputs.of_settings)
    describe_model = staticmethod(describe_model)
    describe_batch = staticmethod(describe_batch)
    narrate = staticmethod(narrate)
    limit_notes = staticmethod(limit_notes)

    def load(self, number: int, content: bytes, trusted_types: tuple[str, ...]) -> Version[SeriesModel]:
        if (bundle := load_series(content)) is None:
            raise InputError(f"Model version {number} comes from a newer cppcoad. Upgrade cppcoad.")
        notes = cast(protocol.HistoryNotes, bundle.notes)
        return Version(number, self, bundle.model, SeriesInputs.of_model(bundle.model), notes)

    def compare(self, settings: Settings, ledger: Ledger, versions: list[Version[SeriesModel]]) -> Comparison:
        from tasks.models.series.training import compare_models

        return compare_models(settings, [version.model for version in versions])

    def decider(self, settings: Settings, version: Version[SeriesModel], score: "Score") -> "Decider":
        from tasks.models.series.decider import SeriesDecider

        return SeriesDecider(settings, version)

    def replayer(self, view: View, load: Loader) -> "Replayer":
        from tasks.models.series.replay import SeriesReplay

        return SeriesReplay(view, load)

    def take_action(
        self, settings: Settings, writer: Writer, version: Version[SeriesModel], action: ActionRecord
    ) -> None:
        from tasks.models.series.fleet import store_action

        store_action(writer, version.model, settings.series.max_entities, action)

    def known_entities(self, view: View, version: Version[SeriesModel], keys: list[str]) -> list[str]:
        lacking = without_past(view, [version.model.scope], keys)
        return [key for key in keys if key not in lacking]

    def pools(self, settings: Settings, view: View, model: ModelRecord) -> dict[str, PoolStatus]:
        return {}

    def method(self, settings: Settings, model: ModelRecord | None) -> protocol.MethodFacts:
        return {
            "method": METHOD,
            "rule": RULE,
            "target": "false share",
            "calibration_mode": RULE,
            "guarantee": GUARANTEE,
        }

    def describe_method(self, status: Mapping[str, Any]) -> str:
        entities = count_of(status["entities"], "entity")
        return f"Series of {entities}, target false share {status['alpha']}, guarantee {status['guarantee']}."

    def describe_metrics(self, metrics: StreamMetrics) -> Iterator[str]:
        """Series ask for no data, and they are judged by incidents, not by rows."""
        if metrics["labelled_share"]:
            yield describe_alarms(metrics)

    def details(
        self, view: View, chunk: ChunkRecord, row: pd.DataFrame, shown: ShownDecision, load: Loader | None
    ) -> SeriesDetails:
        series, cells = chunk["series"], row.iloc[0]
        details: SeriesDetails = {**shown, "series": series, "usual": bands_in(cells, series["features"])}
        if rates := rates_in(cells, series["features"]):
            details["rates"] = rates
        return details

    def usual(self, chunk: ChunkRecord, context: str, cells: Mapping[str, Any], load: Loader) -> protocol.Usual:
        """A counter's total cannot be held against the band of its rate."""
        features = chunk["series"]["features"]
        rates = set(rates_in(cells, features))
        return {**bands_in(cells, [name for name in features if name not in rates])}

    def chart_style(self, record: Mapping[str, Any]) -> ChartStyle:
        return ChartStyle(True, record["series"]["metric"], record["series"]["features"])


SERIES: ModelKind = SeriesKind()
