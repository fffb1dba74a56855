"""What things are called in MLflow, and where a browser finds them or the console. MLflow is not imported."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from hashlib import sha256
from pathlib import Path
from typing import Literal
from urllib.parse import urlsplit

from configs.loading import with_secrets
from configs.settings import Settings
from tasks.base.files import write_atomically

Server = Literal["mlflow", "serve", "console"]
# Without this the UI opens in its view for language models, whose menu leads to no run.
_VIEW = "?workflowType=machine_learning"


def registered_name(settings: Settings) -> str:
    """Of the stream's experiment and of its registered model, unless another project has it."""
    return f"cppcoad-{settings.stream}"


def run_url(settings: Settings, experiment_id: str, run_id: str) -> str | None:
    return (base := ui_url(settings)) and f"{base}/#/experiments/{experiment_id}/runs/{run_id}{_VIEW}"


def version_url(settings: Settings, number: int, name: str | None = None) -> str | None:
    name = name or registered_name(settings)
    return (base := ui_url(settings)) and f"{base}/#/models/{name}/versions/{number}{_VIEW}"


def ui_url(settings: Settings) -> str | None:
    """The server of `stores.mlflow` without credentials, or else `cppcoad serve`'s. None if there is no telling."""
    if settings.stores.mlflow:
        try:
            url = urlsplit(with_secrets(settings.stores.mlflow, "stores.mlflow"))
        except ValueError:  # A secret is unset or breaks the URL. Whatever needs MLflow itself will say so.
            return None
        # A password with a bare `/`, `?` or `#` ends the host early, and would pass for part of the address.
        if url.scheme not in {"http", "https"} or "@" in url.path + url.query + url.fragment:
            return None
        return f"{url.scheme}://{url.netloc.rpartition('@')[2]}{url.path.rstrip('/')}"
    return _served_url(settings, ["mlflow"], settings.serve.mlflow_port)


def console_url(settings: Settings) -> str | None:
    """Its public address, or else that of a running `serve` or `console`. None if there is no telling."""
    return settings.serve.url or _served_url(settings, ["serve", "console"], settings.serve.port)


@contextmanager
def serving_at(settings: Settings, url: str, server: Server = "mlflow") -> Iterator[None]:
    """Meanwhile the links of every process point here: a server takes another port if its own is not free."""
    write_atomically(file := _address_file(settings, server), url.encode())
    try:
        yield
    finally:
        with suppress(FileNotFoundError):
            # A second console may have taken over.
            if file.read_text() == url:
                file.unlink()


def _served_url(settings: Settings, servers: list[Server], port: int) -> str | None:
    for server in servers:
        with suppress(OSError):
            return _address_file(settings, server).read_text()
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(settings.serve.host, settings.serve.host)
    return f"http://{f'[{host}]' if ':' in host else host}:{port}" if port else None


def _address_file(settings: Settings, server: Server) -> Path:
    return settings.stream_home / f"{server}.url"


def slug(text: str) -> str:
    """Users' text as part of a metric or file name. Text that had to change gets a hash, to stay unique.

    >>> slug("tcp"), slug("age <= 50")
    ('tcp', 'age_50-315984')
    """
    plain = re.sub(r"[^a-z0-9]+", "_", text.lower()).strip("_")[:40]
    return plain if plain == text and plain else f"{plain}-{sha256(text.encode()).hexdigest()[:6]}"
