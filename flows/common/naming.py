"""Flow runs are named for their stream and their work."""

from collections.abc import Callable
from pathlib import Path

from prefect.runtime import flow_run

from configs.loading import load_settings
from cppcoad.errors import CppcoadError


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
