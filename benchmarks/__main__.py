"""`python -m benchmarks [NAME]...`"""

import os
import sys

import click

from benchmarks.catalogue import NAMES, measure
from benchmarks.isolation import in_new_process
from cppcoad.errors import InputError


@click.command()
@click.argument("names", type=click.Choice(NAMES), nargs=-1)
@click.option("--scale", type=click.FloatRange(min=0.01), default=1.0, help="A share of the rows, for a quick look.")
def main(names: tuple[str, ...], scale: float) -> None:
    """Run these benchmarks, or all. The exit code is 1 if a target is missed or could not be measured."""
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


if __name__ == "__main__":
    main()
