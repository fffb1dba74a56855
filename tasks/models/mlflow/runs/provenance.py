"""The tags that say where a run came from."""

import subprocess
from importlib.metadata import version
from pathlib import Path

from configs.settings import Settings
from tasks.ledger.ledger import who


def source_tags(settings: Settings) -> dict[str, str]:
    """The settings file is a run's source: it is what a user edits and commits."""
    tags = {
        "mlflow.source.name": printable(settings.file),
        "mlflow.source.type": "LOCAL",
        "mlflow.user": who(),
        "cppcoad.version": version("cppcoad"),
        "cppcoad.stream": settings.stream,
    }
    commit = _git_commit(settings.file.parent)
    return tags | ({"mlflow.source.git.commit": commit} if commit else {})


def printable(path: Path | str) -> str:
    """A file's name may hold bytes that are no text, and that no database takes."""
    return str(path).encode(errors="replace").decode()


def _git_commit(folder: Path) -> str | None:
    command = ["git", "rev-parse", "--verify", "--quiet", "HEAD"]
    try:
        return subprocess.run(command, cwd=folder, capture_output=True, timeout=5, check=True).stdout.decode().strip()
    except (OSError, subprocess.SubprocessError):
        return None
