"""A row that is put to a reviewer."""

import math
from typing import TYPE_CHECKING, Literal, TypedDict

import pandas as pd

if TYPE_CHECKING:
    from cppcoad.model.explain import Reason

ItemKind = Literal["history", "alarm", "spot check"]
Cells = dict[str, float | str | None]


class RowValues(TypedDict):
    features: Cells
    usual: dict[str, list[float] | str]
    """Where it is known: a number's 5% and 95% points, or a category's commonest value."""
    reasons: "list[Reason]"


class ReviewItem(RowValues):
    id: str
    """What `cppcoad label` takes."""
    kind: ItemKind
    why: str
    step: int | None
    context: str | None
    entity: str | None
    time: str | None


def cells_of(frame: pd.DataFrame) -> list[Cells]:
    """JSON has no infinity, so that is text."""
    return [
        {
            str(name): None if pd.isna(cell) else str(cell) if cell in (math.inf, -math.inf) else cell
            for name, cell in row
        }
        for row in map(dict.items, frame.to_dict("records"))
    ]
