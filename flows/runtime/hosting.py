"""What a server's process runs: `python -m flows.runtime.hosting KIND SOCKET`, with a socket that is bound."""

import os
import socket
import sys
from threading import Thread
from typing import Any

import uvicorn

from flows.runtime.loading import loading_libraries
from flows.runtime.servers import answers, url_of


def _prefect(embedded: bool) -> Any:
    from prefect.server.api.server import create_app

    return create_app(ephemeral=embedded)


def _mlflow() -> Any:
    """`mlflow server` would start a second process for this, and cannot be handed a socket."""
    from mlflow.server import constants

    os.environ[constants.BACKEND_STORE_URI_ENV_VAR] = os.environ["MLFLOW_BACKEND_STORE_URI"]
    os.environ[constants.REGISTRY_STORE_URI_ENV_VAR] = os.environ["MLFLOW_BACKEND_STORE_URI"]
    os.environ[constants.ARTIFACT_ROOT_ENV_VAR] = os.environ["MLFLOW_DEFAULT_ARTIFACT_ROOT"]
    from mlflow.server.fastapi_app import app

    return app


def main(kind: str, descriptor: int) -> None:
    listener = socket.socket(fileno=descriptor)
    with loading_libraries():
        app = _mlflow() if kind == "mlflow" else _prefect(embedded=kind == "embedded")
    if kind == "embedded":
        # Routes are built when a request first passes them. This one passes all, while the command is still importing.
        Thread(target=answers, args=[f"{url_of(listener)}/api/hello"], daemon=True).start()
    config = uvicorn.Config(app, log_level="warning", timeout_graceful_shutdown=2)
    uvicorn.Server(config).run([listener])


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
