"""The one suite that training, calibration and detection all run."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cppcoad.errors import CppcoadError
from cppcoad.names import Kind
from cppcoad.rows.contexts import EVERYTHING
from cppcoad.rows.features import Features
from data_checks.missingness.batch import GIVEN, pack
from data_checks.missingness.columns import holds_kind, presence_check
from data_checks.missingness.inputs import require_level
from data_checks.missingness.quiet import silence_great_expectations
from data_checks.missingness.rates import CALIBRATION_ROWS, MissingCounts
from data_checks.missingness.report import LEVEL, Check, CheckReport


def check_rows(
    frame: pd.DataFrame,
    imputed: pd.DataFrame,
    kinds: Mapping[str, Kind],
    contexts: ArrayLike,
    *,
    labels: ArrayLike | None = None,
    reference: MissingCounts | None = None,
    level: float = LEVEL,
    mcar: bool = True,
) -> CheckReport:
    """Check columns, MCAR, missing rates (given a `reference`) and imputation, in that order.

    Clean rows fail with a chance of at most `level`. A column that is absent or of the wrong type fails
    the first check and is left out of the others. The test of MCAR needs independent rows, so series do without.
    """
    require_level(level)
    batch = pack(frame, imputed, kinds, contexts, labels)
    present = {name: kind for name, kind in kinds.items() if name in frame.columns}
    sound = json.dumps({name: kind for name, kind in present.items() if holds_kind(frame[name], kind)})
    share = level if reference is None else level / 2

    # Great Expectations takes seconds to import.
    silence_great_expectations()
    from great_expectations.expectations import ExpectTableColumnsToMatchSet

    from data_checks.missingness import expectations as custom
    from data_checks.missingness.validation import crash_message, validate

    suite = [
        ExpectTableColumnsToMatchSet(column_set=[GIVEN + name for name in kinds], exact_match=False),
        custom.ExpectColumnsToHoldTheirKinds(kinds=json.dumps(present)),
    ]
    if mcar:
        suite.append(custom.ExpectValuesToBeMissingCompletelyAtRandom(kinds=sound, level=share))
    if reference is not None:
        counts = json.dumps(reference)
        suite.append(custom.ExpectMissingRatesToMatchReference(kinds=sound, reference=counts, level=share))
    suite.append(custom.ExpectImputationToOnlyFillGaps(kinds=sound))

    validation = validate(batch, "mcar_imputation", suite)
    by_type = {config.type: each for each in validation.result.results if (config := each.expectation_config)}
    column_set, *results = (by_type[expectation.expectation_type] for expectation in suite)
    if crash := next(filter(None, map(crash_message, by_type.values())), None):
        raise CppcoadError(f"A data check could not run: {crash}")
    absent = set(column_set.result.get("details", {}).get("mismatched", {}).get("missing", []))
    presence = presence_check([name for name in kinds if GIVEN + name in absent])
    types, *others = (_as_check(result.result["observed_value"]) for result in results)
    return CheckReport((_both(presence, types), *others), (validation,))


def check_series(
    frame: pd.DataFrame, features: Features, reference: MissingCounts | None = None, level: float = LEVEL
) -> CheckReport:
    """`check_rows` for series. They have no calibration rows, so `reference` is the history's."""
    imputed, contexts = features.impute(frame), one_context(len(frame))
    report = check_rows(frame, imputed, features.kinds, contexts, reference=reference, level=level, mcar=False)
    checks = (replace(each, detail=each.detail.replace(CALIBRATION_ROWS, "the history's", 1)) for each in report.checks)
    return replace(report, checks=tuple(checks))


def one_context(rows: int) -> pd.Categorical:
    return pd.Categorical.from_codes(np.zeros(rows, dtype=np.int8), [EVERYTHING])


def _as_check(fields: dict[str, Any]) -> Check:
    check = Check(**fields)
    return replace(check, columns=tuple(check.columns))


def _both(presence: Check, types: Check) -> Check:
    failed = [check for check in (presence, types) if not check.passed]
    detail = " ".join(check.detail for check in failed or (presence, types))
    return Check("columns", not failed, presence.columns + types.columns, detail)
