"""Run expectations in Great Expectations, quietly and without touching the disk."""

from collections.abc import Sequence

import great_expectations as gx
import pandas as pd
from great_expectations.core import ExpectationValidationResult
from great_expectations.data_context.types.base import (
    DataContextConfig,
    InMemoryStoreBackendDefaults,
    ProgressBarsConfig,
)
from great_expectations.expectations.expectation import Expectation
from great_expectations.validator.v1_validator import Validator

from cppcoad.errors import CppcoadError


def validate(batch: pd.DataFrame, expectations: Sequence[Expectation]) -> list[ExpectationValidationResult]:
    """The result of each expectation, in the order given. No two may be of the same type."""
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
    suite = gx.ExpectationSuite("mcar_imputation", expectations=list(expectations))
    # `Batch.validate` does the same, but only after loading and fingerprinting the table a second time.
    outcome = Validator(rows, batch_parameters={"dataframe": batch}).validate_expectation_suite(suite)

    by_type = {}
    for result in outcome.results:
        # An expectation that crashed looks like one that failed, but says nothing about the rows.
        if not result.result or result.expectation_config is None:
            raise CppcoadError(f"A data check could not run: {result.exception_info}")
        by_type[result.expectation_config.type] = result
    return [by_type[expectation.expectation_type] for expectation in expectations]
