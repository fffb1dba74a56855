"""`python -m benchmarks [NAME]...`"""

import os
import sys
from importlib import import_module

import click

from benchmarks.catalogue import NAMES, measure
from benchmarks.isolation import in_new_process
from cppcoad.errors import InputError


@click.command(add_help_option=False)
@click.argument("names", type=click.Choice(NAMES), nargs=-1)
@click.option("--scale", type=click.FloatRange(min=0.01), default=1.0, help="A share of the rows, for a quick look.")
@click.option("--help", "explain", is_flag=True, help="Show this message, or the method of each benchmark named.")
def main(names: tuple[str, ...], scale: float, explain: bool) -> None:
    """Run these benchmarks, or all. The exit code is 1 if a target is missed or could not be measured."""
    if explain:
        click.echo(_help(names))
        return
    # Both sides of each ratio get one thread.
    os.environ["OMP_NUM_THREADS"] = "1"
    all_met = True
    for name in names or NAMES:
        try:
            lines = in_new_process(measure, name, scale)
        except InputError as error:
            click.echo(f"{name} was not measured. {error}", err=True)
            all_met = False
        else:
            click.echo("\n".join(map(str, lines)))
            all_met &= all(line.met for line in lines)
    sys.exit(not all_met)


def _help(names: tuple[str, ...]) -> str:
    """A benchmark's method is its module's docstring, and what all have in common is the package's."""
    if not names:
        return f"{click.get_current_context().get_help()}\n\n{import_module('benchmarks').__doc__}".rstrip()
    methods = [f"{name}: {import_module(f'benchmarks.{name}').__doc__}" for name in names]
    return "\n".join([*methods, "`python -m benchmarks --help` gives the rows and settings that all benchmarks share."])


if __name__ == "__main__":
    main()
