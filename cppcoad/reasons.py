"""Why a row stands out. It needs no model, so that whatever shows a stored reason starts quickly."""

from typing import Literal, NotRequired, TypedDict

Sign = Literal["jump", "trend", "roughness", "disagreement", "absence", "limit", "peers"]


class Reason(TypedDict):
    feature: str
    value: float | str | None
    usual: list[float] | str
    """The 5% and 95% points of a number among nominal rows, or a category's commonest value."""
    median: NotRequired[float]
    pattern: NotRequired[Literal["none", "day", "week"]]
    """In a series: whether `usual` holds at any hour, at this hour of the day, or at this hour of the week."""
    lasting: NotRequired[Literal["high", "low"]]
    """In a series: present if a mean of the latest rows raised the alarm."""
    sign: NotRequired[Sign]
    """In a series: what alarmed, if not the value against its own past. It says what `value` and `usual` measure."""
    rate: NotRequired[bool]
    """In a series: present for a counter, whose `value` and `usual` are gains in a second."""
