"""Scoring users' rows with a registered model.

Every model in a registry imports `score_registered` from here, so its name and place are part of the stored
format. It is not in `tasks`, since a user's own `tasks.py` may hide that package.
"""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from cppcoad.model.bundle import load_bundle
from data_checks.reading import Layout, table_from_frame


def score_registered(bundle: Path, config: Mapping[str, Any]) -> Callable[[pd.DataFrame], pd.DataFrame]:
    model = load_bundle(bundle.read_bytes(), config.get("trusted_types", ())).model
    layout = Layout(
        model.features.kinds, context=model.context_spec.column, context_is_number=bool(model.context_spec.bins)
    )

    def score(rows: pd.DataFrame) -> pd.DataFrame:
        # The reader passes over blank rows, which here must keep their place.
        numbered = rows.assign(**{"cppcoad row": range(len(rows))})
        scored = model.score(table_from_frame(numbered, layout).frame, config.get("per_context", True))
        return pd.DataFrame({"context": scored.contexts.row_names(), "score": scored.scores}, index=rows.index)

    return score
