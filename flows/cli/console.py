"""`cppcoad console`."""

from typing import TYPE_CHECKING

import click

from flows.cli.common import emit, json_option, with_settings
from flows.cli.foreground import Stop, stop_on_signals, tell

if TYPE_CHECKING:
    from configs.settings import Settings


@click.command()
@click.option("--host", metavar="ADDRESS", help="Where to listen.  [default: serve.host]")
@click.option("--port", type=click.IntRange(0, 65535), help="0 takes any.  [default: serve.port, if it is free]")
@with_settings
@json_option
def console(settings: "Settings", host: str | None, port: int | None, as_json: bool) -> None:
    """Show the stream and take verdicts in a browser, until Ctrl-C.

    Any address but loopback needs a token in CPPCOAD_CONSOLE_TOKEN. `cppcoad serve` has the console too.
    """

    def announce(url: str) -> None:
        line = f"The console of stream '{settings.stream}' is at {url}  Ctrl-C stops it."
        emit({"stream": settings.stream, "console": url}, as_json, lambda _: [line])

    try:
        stop_on_signals()
        from flows.runtime.console import run_console

        run_console(settings, host, port, announce)
    except Stop:
        tell("Stopped.")
