"""Final states that tell a run which needs a look from a clean one.

They are of Prefect's type COMPLETED: the run did its job, so its caller gets the result and nothing is retried.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeVar, cast

from prefect.states import Completed

from tasks.ledger.records.models import PromotionOutcome

if TYPE_CHECKING:
    from tasks.stream.detection.outcomes import BatchOutcome

Result = TypeVar("Result")


def detection_state(result: Result, outcomes: Sequence["BatchOutcome"]) -> Result:
    for kind in ("quarantined", "waiting"):
        if count := sum(outcome["outcome"] == kind for outcome in outcomes):
            return _named(result, kind.capitalize(), f"Batches {kind}: {count:,} of {len(outcomes):,}.")
    return result


def promotion_state(result: Result, outcome: PromotionOutcome | None) -> Result:
    if outcome is None or outcome["action"] != "refuse":
        return result
    return _named(result, "Refused", f"The gate turned down model version {outcome['to']}.")


def _named(result: Result, name: str, message: str) -> Result:
    """A flow that returns a state hands its caller the state's data."""
    return cast(Result, Completed(name=name, message=message, data=result))
