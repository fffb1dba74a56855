"""What the commands that run until Ctrl-C share."""

import signal
from datetime import UTC, datetime

import click

from flows.cli.common import printable


class Stop(KeyboardInterrupt):
    """The user's way to end the command, and so no failure."""


def stop_on_signals() -> None:
    numbers = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # As it is under nohup.
        numbers.append(signal.SIGHUP)

    def stop(*_: object) -> None:
        # A second Ctrl-C must not cut the tidying short, which takes seconds at most.
        for number in numbers:
            signal.signal(number, lambda *_: None)
        raise Stop

    for number in numbers:
        signal.signal(number, stop)


def tell(line: str) -> None:
    from configs.loading import without_secrets

    click.echo(f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}  {printable(without_secrets(line))}", err=True)
