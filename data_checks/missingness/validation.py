"""Run expectations in Great Expectations, quietly and without touching the disk."""

import json
from collections.abc import Sequence

import great_expectations as gx
import pandas as pd
from great_expectations.core import ExpectationSuiteValidationResult, ExpectationValidationResult
from great_expectations.data_context.types.base import (
    DataContextConfig,
    InMemoryStoreBackendDefaults,
    ProgressBarsConfig,
)
from great_expectations.expectations.expectation import Expectation
from great_expectations.validator.v1_validator import Validator


class Validation:
    """A suite and its result. They become JSON only on demand, since detection validates every chunk."""

    def __init__(self, suite: gx.ExpectationSuite, result: ExpectationSuiteValidationResult) -> None:
        self.suite, self.result = suite, result

    def files(self) -> dict[str, str]:
        """Both in the JSON format of Great Expectations, by file name."""
        return {
            f"{self.suite.name}.suite.json": json.dumps(self.suite.to_json_dict()),
            f"{self.suite.name}.result.json": json.dumps(self.result.to_json_dict()),
        }


def validate(batch: pd.DataFrame, suite_name: str, expectations: Sequence[Expectation]) -> Validation:
    """The results come in any order. `batch` is left empty, so give a frame that nothing else needs."""
    # A context of its own, since threads that share one get each other's rows.
    context = gx.get_context(
        mode="ephemeral",
        project_config=DataContextConfig(
            store_backend_defaults=InMemoryStoreBackendDefaults(init_temp_docs_sites=False),
            progress_bars=ProgressBarsConfig(globally=False),
            analytics_enabled=False,
        ),
    )
    asset = context.data_sources.add_pandas("rows").add_dataframe_asset("rows")
    rows = asset.add_batch_definition_whole_dataframe("rows")
    suite = gx.ExpectationSuite(suite_name, expectations=list(expectations))
    # `Batch.validate` does the same, but only after loading and fingerprinting the table a second time.
    result = Validator(rows, batch_parameters={"dataframe": batch}).validate_expectation_suite(suite)
    # Great Expectations leaves the frame in a reference cycle, where many batches would pile up.
    pd.DataFrame.__init__(batch)
    return Validation(suite, result)


def crash_message(result: ExpectationValidationResult) -> str | None:
    """An expectation that crashed looks like one that failed, but says nothing about the rows."""
    info = result.exception_info or {}
    # A crash in a metric is filed under that metric's id.
    for each in [info] if "raised_exception" in info else info.values():
        if each["raised_exception"]:
            return str(each["exception_message"]) or "it gave no reason"
    return None
