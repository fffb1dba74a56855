"""Child processes that never outlive us, even if we are killed outright."""

import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

from cppcoad.errors import CppcoadError

_GRACE_SECONDS = 8
_START_SECONDS = 180
# The pipe on its standard input closes when we die, however we die; it then ends its whole group.
_WATCHDOG = """
import os, signal, subprocess, sys, threading
child = subprocess.Popen(sys.argv[2:], stdin=subprocess.DEVNULL)
signal.signal(signal.SIGTERM, lambda *_: None)
def end_with_parent():
    os.read(0, 1)
    os.killpg(0, signal.SIGTERM)
    threading.Timer(float(sys.argv[1]), os.killpg, (0, signal.SIGKILL)).start()
threading.Thread(target=end_with_parent, daemon=True).start()
child.wait()
os.killpg(0, signal.SIGKILL)
"""


@contextmanager
def supervised(arguments: Sequence[str], log: Path, env: Mapping[str, str]) -> Iterator[subprocess.Popen[bytes]]:
    """Run Python with these arguments, in the log's folder, until the block ends."""
    log.parent.mkdir(parents=True, exist_ok=True)
    command = [sys.executable, "-IS", "-c", _WATCHDOG, str(_GRACE_SECONDS), sys.executable, *arguments]
    with log.open("wb") as output:
        child = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=subprocess.STDOUT,
            cwd=log.parent,
            env={**os.environ, "PYTHONSAFEPATH": "1", **env},
            start_new_session=True,
        )
    try:
        yield child
    finally:
        assert child.stdin is not None
        child.stdin.close()
        try:
            child.wait(_GRACE_SECONDS + 1)
        except subprocess.TimeoutExpired:
            with suppress(ProcessLookupError):
                os.killpg(child.pid, signal.SIGKILL)
            child.wait()


def free_port(host: str = "127.0.0.1", wanted: int = 0) -> int:
    """`wanted` if it is free, and otherwise any free port."""
    try:
        with socket.create_server((host, wanted)) as probe:
            return int(probe.getsockname()[1])
    except OSError:
        if not wanted:
            raise
        return free_port(host)


def answers(url: str) -> bool:
    """Whether a server of ours answers; no proxy stands between us."""
    try:
        with build_opener(ProxyHandler({})).open(url, timeout=3):
            return True
    except OSError:
        return False


def wait_until_it_answers(url: str, child: subprocess.Popen[bytes], name: str, log: Path) -> None:
    deadline = time.monotonic() + _START_SECONDS
    while not answers(url):
        if child.poll() is not None or time.monotonic() > deadline:
            raise CppcoadError(f"The {name} server did not start. Its log says why: {log}")
        time.sleep(0.1)
