"""Child processes that never outlive us, even if we are killed outright."""

import os
import signal
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from cppcoad.errors import CppcoadError
from flows.runtime import watchdog


@dataclass(frozen=True)
class Child:
    name: str
    log: Path
    process: subprocess.Popen[bytes]

    def require_alive(self) -> None:
        if self.process.poll() is not None:
            raise CppcoadError(f"The {self.name} has stopped. Its log may say why: {self.log}")


@contextmanager
def supervised(
    name: str, arguments: Sequence[str], log: Path, env: Mapping[str, str], descriptors: Sequence[int] = ()
) -> Iterator[Child]:
    """Run Python with these arguments, in the log's folder, until the block ends."""
    log.parent.mkdir(parents=True, exist_ok=True)
    process = subprocess.Popen(
        [sys.executable, "-IS", watchdog.__file__, str(log), sys.executable, *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        cwd=log.parent,
        env={**os.environ, **_import_path(), "PYTHONUNBUFFERED": "1", **env},
        pass_fds=descriptors,
        start_new_session=True,
    )
    try:
        yield Child(name, log, process)
    finally:
        assert process.stdin is not None
        process.stdin.close()
        with suppress(subprocess.TimeoutExpired):
            process.wait(watchdog.GRACE_SECONDS + 1)
        # The watchdog has done this already, unless it was killed itself.
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def _import_path() -> dict[str, str]:
    """Children import in our order, in which the launcher has put a user's own `flows` or `tasks` last."""
    ordered = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
    return {"PYTHONSAFEPATH": "1"} | ({"PYTHONPATH": ordered} if os.environ.get("PYTHONPATH") else {})
