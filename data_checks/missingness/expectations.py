"""The custom expectations. Each judges the whole table, so a wide one needs no more of them.

Users' names travel as JSON text: Great Expectations gives keys such as `$PARAMETER` a meaning of their
own, and copies nested settings many times.
"""

import json
from abc import abstractmethod
from typing import Any, ClassVar

import pandas as pd
from great_expectations.core.metric_domain_types import MetricDomainTypes
from great_expectations.execution_engine import PandasExecutionEngine
from great_expectations.expectations.expectation import BatchExpectation
from great_expectations.expectations.metrics.metric_provider import metric_value
from great_expectations.expectations.metrics.table_metric_provider import TableMetricProvider

from data_checks.missingness.batch import CONTEXT, GIVEN, IMPUTED, LABEL, part
from data_checks.missingness.columns import types_check
from data_checks.missingness.imputation import imputation_check
from data_checks.missingness.mcar import mcar_test
from data_checks.missingness.rates import count_missing, rates_test
from data_checks.missingness.report import LEVEL, Check


class BatchTable(TableMetricProvider):
    """Hands the table itself to the expectations, which share one look-up."""

    metric_name = "table.cppcoad_batch"

    @metric_value(engine=PandasExecutionEngine)
    def _pandas(
        cls, execution_engine: PandasExecutionEngine, metric_domain_kwargs: dict[str, Any], **_: Any
    ) -> pd.DataFrame:
        return execution_engine.get_compute_domain(metric_domain_kwargs, MetricDomainTypes.TABLE)[0]


class _TableExpectation(BatchExpectation):
    kinds: str

    metric_dependencies: ClassVar[tuple[str, ...]] = (BatchTable.metric_name,)
    success_keys: ClassVar[tuple[str, ...]] = ("kinds",)

    @abstractmethod
    def run_check(self, batch: pd.DataFrame) -> Check: ...

    def _validate(
        self, metrics: dict[str, Any], runtime_configuration: Any = None, execution_engine: Any = None
    ) -> dict[str, Any]:
        check = self.run_check(metrics[BatchTable.metric_name])
        return {"success": check.passed, "result": {"observed_value": check.to_json()}}


class ExpectColumnsToHoldTheirKinds(_TableExpectation):
    """Expect numbers as floats, booleans as 0 and 1, and categories as text."""

    def run_check(self, batch: pd.DataFrame) -> Check:
        return types_check(part(batch, GIVEN), json.loads(self.kinds))


class ExpectValuesToBeMissingCompletelyAtRandom(_TableExpectation):
    """Expect missingness to be independent of the other columns and of the label, within context."""

    level: float = LEVEL

    success_keys: ClassVar[tuple[str, ...]] = ("kinds", "level")

    def run_check(self, batch: pd.DataFrame) -> Check:
        kinds = json.loads(self.kinds)
        return mcar_test(part(batch, GIVEN), kinds, batch[CONTEXT], batch.get(LABEL), self.level)


class ExpectMissingRatesToMatchReference(_TableExpectation):
    """Expect each column to be missing as often as in the calibration rows, within context."""

    reference: str
    level: float = LEVEL

    success_keys: ClassVar[tuple[str, ...]] = ("kinds", "reference", "level")

    def run_check(self, batch: pd.DataFrame) -> Check:
        kinds = json.loads(self.kinds)
        counts = count_missing(part(batch, GIVEN), kinds, batch[CONTEXT])
        return rates_test(counts, json.loads(self.reference), list(kinds), self.level)


class ExpectImputationToOnlyFillGaps(_TableExpectation):
    """Expect nothing missing after imputation, and no observed value changed."""

    def run_check(self, batch: pd.DataFrame) -> Check:
        return imputation_check(part(batch, GIVEN), part(batch, IMPUTED), json.loads(self.kinds))
