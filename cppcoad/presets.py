"""The two sets of choices that `init`, `Detector.recommended`, `train` and `evaluate` share."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Preset:
    method: str
    rule: str
    score: str
    split: str
    range_guard: bool


SERIES_MARGIN, MOST_ENTITIES = 0.07, 25_000
ACCEPT_DAYS, EXPIRE_DAYS, SILENT_INTERVALS = 7, 14, 4
SERIES_ALGORITHMS = (1, 2)
"""`init` and `Detector.recommended` choose the last."""
PRESETS = {
    "recommended": Preset("c-pp-screen", "bh", "recommended", "recommended", range_guard=True),
    "paper": Preset("c-pp-coad", "lord", "auto", "paper", range_guard=False),
}
