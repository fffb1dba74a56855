"""The benchmarks by name."""

from importlib import import_module

from benchmarks.line import Line

NAMES = [
    "library",
    "recommended",
    "fresh",
    "thresholds",
    "assembled",
    "reading",
    "small_batch",
    "command",
    "postgresql",
    "growth",
    "archive",
    "series_speed",
    "series_algorithms",
    "series_river",
    "series_growth",
    "series_memory",
    "series_churn",
    "console",
    "console_fleet",
    "startup",
    "idle",
    "training",
    "experiment",
]


def measure(name: str, scale: float) -> list[Line]:
    module = import_module(f"benchmarks.{name}")
    if name != "experiment":
        return list(module.lines(scale))
    found = module.measure()
    return [Line("cppcoad reproduce oran", found["experiment_seconds"], found["fit_seconds"], 1.5, "CPU s")]
