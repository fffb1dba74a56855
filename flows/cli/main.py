"""The command group: it finds commands, shows progress, and turns errors into messages and exit codes."""

import logging
import os
import sys
from importlib import import_module
from pathlib import Path
from typing import Any

import click

from cppcoad.errors import InputError, PoolExhaustedError
from cppcoad.log import log
from flows.cli.common import config_option, printable, set_option
from tasks.ledger.wording.output import describe_error

# Each command and its module, in the order of a model's life. Modules import heavy libraries only on use.
_COMMANDS = {
    "demo": "demo",
    "init": "init",
    "train": "models",
    "calibrate": "models",
    "promote": "models",
    "rollback": "models",
    "retrain": "models",
    "detect": "stream",
    "alarms": "alarms",
    "incident": "incidents",
    "entity": "incidents",
    "resend": "stream",
    "review": "review",
    "label": "review",
    "add-nominal": "stream",
    "epoch": "stream",
    "serve": "serve",
    "console": "console",
    "status": "status",
    "report": "report",
    "audit": "audit",
    "evaluate": "experiments",
    "reproduce": "experiments",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        return getattr(import_module(f"flows.cli.{_COMMANDS[cmd_name]}"), cmd_name.replace("-", "_"))

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (click.ClickException, click.exceptions.Exit, click.Abort, BrokenPipeError):
            raise
        except Exception as error:
            if os.environ.get("CPPCOAD_DEBUG"):
                raise
            from configs.loading import without_secrets

            click.echo(f"Error: {printable(without_secrets(describe_error(error)))}", err=True)
            ctx.exit(2 if isinstance(error, InputError | PoolExhaustedError) else 1)


class _Progress(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        print(prefix + printable(record.getMessage()), file=sys.stderr, flush=True)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="cppcoad")
@config_option
@set_option
def cli(config: Path | None, overrides: tuple[str, ...]) -> None:
    """Decide which rows are anomalies, hold the false discovery rate, and keep an audit trail.

    Try `cppcoad demo`. On your own data: init, train, detect, report.
    """
    log.setLevel(logging.INFO)
    log.propagate = False
    if not any(isinstance(handler, _Progress) for handler in log.handlers):
        log.addHandler(_Progress())
