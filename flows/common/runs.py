"""How a flow run shows in Prefect: named for its stream and its work, in a state that tells whether it needs a look."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar, cast

from prefect.runtime import flow_run
from prefect.states import Completed

from configs.loading import load_settings
from cppcoad.errors import CppcoadError
from tasks.ledger.records.models import PromotionOutcome

if TYPE_CHECKING:
    from tasks.stream.detection.outcomes import BatchOutcome

Result = TypeVar("Result")


def run_name(work: str) -> Callable[[], str]:
    """Such as `cells: train`, `cells: promote version 3` or `cells: detect day1.csv and 2 more`."""

    def name() -> str:
        given = flow_run.parameters
        return in_stream(given["config"], " ".join([work, *_subject(given.get("files") or [], given.get("version"))]))

    return name


def in_stream(config: str, work: str) -> str:
    try:
        return f"{load_settings(config).stream}: {work}"
    except CppcoadError:  # The flow itself will say what is wrong with the settings.
        return work


def _subject(files: list[str], version: int | None) -> list[str]:
    if files:
        first = Path(files[0]).name.encode(errors="replace").decode()
        return [first, f"and {len(files) - 1} more"] if len(files) > 1 else [first]
    return [] if version is None else [f"version {version}"]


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
    """The run did its job, so nothing is retried. A flow that returns a state hands its caller the state's data."""
    return cast(Result, Completed(name=name, message=message, data=result))
