"""The process between us and a child: it keeps the child's log short, and ends it when we die.

It runs as a script with the standard library alone, as the leader of a new process group.
"""

import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

GRACE_SECONDS = 8
LOG_BYTES = 1_000_000


def main(log: Path, command: list[str]) -> None:
    signal.signal(signal.SIGTERM, lambda *_: None)
    try:
        output, sink = os.pipe()
        # The only other descriptors that we inherited are sockets meant for the child.
        child = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=sink, stderr=sink, close_fds=False)
        os.close(sink)
        scribe = threading.Thread(target=_keep_log, args=(output, log), daemon=True)
        scribe.start()
        threading.Thread(target=_end_with_parent, daemon=True).start()
        child.wait()
        scribe.join(1)
    finally:
        os.killpg(0, signal.SIGKILL)


def _end_with_parent() -> None:
    os.read(0, 1)  # This pipe closes when the parent dies, however it dies.
    os.killpg(0, signal.SIGTERM)
    threading.Timer(GRACE_SECONDS, os.killpg, (0, signal.SIGKILL)).start()


def _keep_log(output: int, log: Path) -> None:
    while chunk := os.read(output, 65536):
        # A full disk may cost log lines, but must not block the child.
        with suppress(OSError):
            if log.exists() and log.stat().st_size + len(chunk) > LOG_BYTES:
                log.replace(f"{log}.1")
            with log.open("ab") as file:
                file.write(chunk)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
