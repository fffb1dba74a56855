"""The stage between reading rows and scoring them, for features that depend on earlier rows."""

from typing import Any, Protocol

import pandas as pd

TransformState = dict[str, Any]
"""The transform's own JSON. It is empty at the start of a stream."""


class Transform(Protocol):
    def apply(self, rows: pd.DataFrame, state: TransformState) -> tuple[pd.DataFrame, TransformState]:
        """The same rows in the same order, with columns added or replaced; and the state after them.

        It must leave its arguments as they are, since a batch that fails is rolled back. How the rows are cut
        into batches must not change the result.
        """
