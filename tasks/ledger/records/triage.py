"""The bodies of the records about the sample of alarms, what its verdicts show, and triage."""

from typing import TYPE_CHECKING, Literal, TypedDict

if TYPE_CHECKING:
    from cppcoad.review.cuts import Cut
    from cppcoad.review.false_share import Measure, Share
    from cppcoad.review.sample import Draw


class DrawRecord(TypedDict):
    draw: "Draw"
    who: str


class Forgotten(TypedDict):
    """The sample as it stands is in the records after this one. The other keys are those of `Sample`."""

    seq: int
    earlier: int
    forgotten_step: int


class MeasureRecord(TypedDict):
    """New verdicts on cases, by their steps, and what the sample shows with them."""

    verdicts: list[tuple[int, int | None]]
    step: int
    alpha: float
    measure: "Measure"
    missed_since: str | None
    forgotten: Forgotten


class StoredFit(TypedDict):
    digest: str
    cases: int
    real_cases: int
    cut: "Cut"


class TriageRecord(TypedDict):
    """What sets `notify` from a step on. Without a fit, nothing is held back."""

    first_step: int
    since_step: int
    """Where it last began or ceased to hold back."""
    alpha: float
    model_version: int
    fit: StoredFit | None


class DigestRecord(TypedDict):
    """What was held back in a range of steps."""

    case: str
    alarms: int
    incidents: int
    """Those of which no alarm has been told."""
    first_step: int
    last_step: int
    total_alarms: int
    """Since the stream began."""
    commonest: list[tuple[str, int]]
    """Entities, or else contexts, with their counts of alarms."""
    sample: "Share | None"


class FalseShareFacts(TypedDict):
    """What the sample and triage have come to, as `status --json` shows it."""

    case: str
    """`alarm` or `incident`: what the shares and `held_back` count."""
    target: float | None
    """None where alpha is a target for sFDR alone."""
    notified: "Share | None"
    contexts: "dict[str, Share]"
    raised: "Share | None"
    """Of all cases, held back or not."""
    is_outdated: bool
    """Whether some verdicts behind `notified` are from before a new champion, or before triage began or ceased."""
    over_target: bool
    over_target_since: str | None
    triage: Literal["off", "idle", "due", "holding"]
    triage_since_step: int | None
    cut: "Cut | None"
    held_back: int
    held_back_sample: "Share | None"
