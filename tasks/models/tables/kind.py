"""Tables as a `ModelKind`. What needs scikit-learn or the reader is imported on use, so that `status` does without."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, cast

import pandas as pd

from configs.settings import Settings
from cppcoad.names import fold
from tasks.base.inputs import Inputs
from tasks.ledger.ledger import Ledger, View, Writer
from tasks.ledger.records.incidents import ActionRecord
from tasks.ledger.records.models import Comparison, ModelRecord
from tasks.ledger.records.stream import ChunkRecord
from tasks.ledger.triage import alarm_cases
from tasks.models.protocol import ChartStyle, HistoryNotes, Loader, MethodFacts, ModelKind, Usual
from tasks.models.tables.description import describe_batch, describe_metrics, describe_model
from tasks.models.tables.explanation import details, narrate
from tasks.models.tables.version import TableVersion, guarantee_of, pool_status

if TYPE_CHECKING:
    from tasks.models.deciding import Decider, Replayer, Score


class TableKind:
    name = "tables"
    requirements: tuple[str, ...] = ()
    case: Literal["alarm", "incident"] = "alarm"
    has_p_values = True
    cases = staticmethod(alarm_cases)
    inputs = staticmethod(Inputs.of_settings)
    pools = staticmethod(pool_status)
    describe_model = staticmethod(describe_model)
    describe_batch = staticmethod(describe_batch)
    describe_metrics = staticmethod(describe_metrics)
    details = staticmethod(details)
    narrate = staticmethod(narrate)

    def load(self, number: int, content: bytes, trusted_types: tuple[str, ...]) -> TableVersion:
        from cppcoad.model.bundle import load_bundle

        bundle = load_bundle(content, trusted_types)
        notes = cast(HistoryNotes, bundle.notes)
        return TableVersion(number, self, bundle.model, Inputs.of_model(bundle.model), notes, **bundle.arrays)

    def compare(self, settings: Settings, ledger: Ledger, versions: list[TableVersion]) -> Comparison:
        from tasks.models.tables.gate import compare_versions

        return compare_versions(settings, ledger, versions)

    def decider(self, settings: Settings, version: TableVersion, score: "Score") -> "Decider":
        from tasks.models.tables.decider import TableDecider

        return TableDecider(settings, version, score)

    def replayer(self, view: View, load: Loader) -> "Replayer":
        from tasks.models.tables.replay import TableReplay

        return TableReplay(view, load)

    def take_action(self, settings: Settings, writer: Writer, version: TableVersion, action: ActionRecord) -> None:
        """A table remembers nothing of entities."""

    def known_entities(self, view: View, version: TableVersion, keys: list[str]) -> list[str]:
        return []

    def limit_notes(self, settings: Settings, view: View, model: ModelRecord) -> list[str]:
        return []

    def verdicts_on_cases(self, view: View, labels: Mapping[int, int | None]) -> dict[int, int | None]:
        return dict(labels)

    def examples(self, view: View, version: TableVersion, steps: Sequence[int]) -> pd.DataFrame:
        from tasks.models.tables.learning import triage_examples

        return triage_examples(view, version.inputs, steps)

    def method(self, settings: Settings, model: ModelRecord | None) -> MethodFacts:
        policy = settings.policy()
        guarantee, rule = guarantee_of(policy, model.get("cleaning") if model else None), settings.detection.rule
        return MethodFacts(
            method=policy.method, rule=rule, target=policy.target, calibration_mode=policy.mode, guarantee=guarantee
        )

    def describe_method(self, status: Mapping[str, Any]) -> str:
        return "Method {method} ({calibration_mode}), target {target} {alpha}, guarantee {guarantee}.".format(**status)

    def usual(self, chunk: ChunkRecord, context: str, cells: Mapping[str, Any], load: Loader) -> Usual:
        if (version := load(chunk["model_version"])) is None:
            return {}
        own, features = version.model.context_model(fold(context)), version.model.features
        ranges = dict(zip(features.numeric, own.nominal_quantiles[[0, 2]].T.tolist(), strict=True))
        modes = zip(features.vocabularies.items(), own.nominal_modes, strict=True)
        return ranges | {name: words[mode] for (name, words), mode in modes}

    def chart_style(self, record: Mapping[str, Any]) -> ChartStyle:
        return ChartStyle(as_line=False)


TABLES: ModelKind = TableKind()
