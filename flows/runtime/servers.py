"""Starting a web server as a child, on a port that is ours from the moment that we choose it."""

import errno
import os
import socket
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from http.client import HTTPException
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

from cppcoad.errors import CppcoadError, InputError
from flows.runtime.children import Child, supervised

_START_SECONDS = 180
_HEALTH = {"prefect": "/api/health", "embedded": "/api/health", "mlflow": "/health"}
_NAMES = {"prefect": "Prefect server", "embedded": "embedded Prefect server", "mlflow": "MLflow server"}


@dataclass(frozen=True)
class Server:
    kind: str
    url: str
    child: Child

    def wait_until_it_answers(self) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while not answers(self.url + _HEALTH[self.kind]):
            self.child.require_alive()
            if time.monotonic() > deadline:
                raise CppcoadError(f"The {self.child.name} does not answer. Its log may say why: {self.child.log}")
            time.sleep(0.1)


def listen(host: str = "127.0.0.1", port: int = 0, source: str = "Setting serve.host") -> socket.socket:
    """A socket on this port if it is free, and otherwise on any that is. An error names the host's `source`."""
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, TypeError) as error:
        if port and getattr(error, "errno", None) in {errno.EADDRINUSE, errno.EACCES}:
            return listen(host, source=source)
        raise InputError(
            f"{source}: nothing can listen on '{host}'. Give an address of this machine, such as 127.0.0.1."
        ) from error


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


@contextmanager
def hosted(kind: str, listener: socket.socket, log: Path, env: Mapping[str, str]) -> Iterator[Server]:
    """The server takes the socket over. It is still starting when the block begins."""
    url, descriptor = url_of(listener), listener.fileno()
    with supervised(_NAMES[kind], ["-m", "flows.runtime.hosting", kind, str(descriptor)], log, env, [descriptor]) as c:
        listener.close()
        yield Server(kind, url, c)


def answers(url: str) -> bool:
    """Whether a server of ours answers; no proxy stands between us."""
    try:
        with build_opener(ProxyHandler({})).open(url, timeout=3):
            return True
    except (OSError, HTTPException):
        return False


def bypass_proxy(host: str) -> None:
    """Prefect's clients, here and in children, would send even loopback requests to HTTP_PROXY."""
    listed = (os.environ.get("no_proxy") or os.environ.get("NO_PROXY") or "").split(",")
    if "*" not in listed and host not in listed:
        os.environ.update(dict.fromkeys(["no_proxy", "NO_PROXY"], ",".join(filter(None, [*listed, host]))))
