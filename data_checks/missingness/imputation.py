"""Check that imputation filled every gap and touched nothing else."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from data_checks.missingness.report import Check, listing


def imputation_check(frame: pd.DataFrame, imputed: pd.DataFrame, columns: Iterable[str]) -> Check:
    faults = {name: fault for name in columns if (fault := _fault(frame[name], imputed.get(name)))}
    if not faults:
        return Check("imputation", True, (), "Imputation left nothing missing and changed no observed value.")
    findings = [f"'{name}' {fault}" for name, fault in faults.items()]
    return Check("imputation", False, tuple(faults), f"After imputation, {listing(findings, '; ')}.")


def _fault(before: pd.Series, after: pd.Series | None) -> str | None:
    if after is None:
        return "is absent or has another number of rows"
    if unfilled := np.count_nonzero(pd.isna(after.array)):
        return f"is still missing in {unfilled:,} of {len(after):,} rows"
    # Plain arrays compare fastest, but text would have to be copied into one.
    old, new = (c.to_numpy() if c.dtype == np.float64 else c.array for c in (before, after))
    if changed := np.count_nonzero((old != new) & ~pd.isna(old)):
        return f"has its observed value changed in {changed:,} of {len(after):,} rows"
    return None
