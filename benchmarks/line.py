"""One line of the table of results."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Line:
    """`ours` against `baseline`, in `unit`. With `speed_up`, the ratio is inverted and the target is a floor."""

    what: str
    ours: float
    baseline: float
    target: float
    unit: str = "s"
    speed_up: bool = False
    note: str = ""

    @property
    def ratio(self) -> float:
        return self.baseline / self.ours if self.speed_up else self.ours / self.baseline

    @property
    def met(self) -> bool:
        return self.ratio >= self.target if self.speed_up else self.ratio <= self.target

    def __str__(self) -> str:
        ratio, bound = (f"{self.ratio:,.1f}× faster", "≥") if self.speed_up else (f"{self.ratio:.2f}×", "≤")
        sides = f"{self.ours:.4g} against {self.baseline:.4g} {self.unit}"
        result = f"{'met' if self.met else 'MISSED':6} {ratio:>15} {f'({bound} {self.target:g})':7}"
        return f"{result} {self.what}: {sides}" + (f"\n{'':31}{self.note}" if self.note else "")
