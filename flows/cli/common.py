"""What all commands share: their options, and how results are printed."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tasks.ledger.wording.output import strict_json

if TYPE_CHECKING:
    from configs.settings import Settings
    from tasks.ledger.ledger import Ledger

json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
set_option = click.option(
    "--set", "overrides", multiple=True, metavar="KEY=VALUE", help="Override a setting. May be repeated."
)
config_option = click.option(
    "-c", "--config", type=click.Path(path_type=Path), help="The settings file.  [default: cppcoad.yaml]"
)


class _PathOrUrl(click.Path):
    """A URL stays text, since a path would lose one of its slashes."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        from configs.settings import is_url

        return value if is_url(str(value)) else super().convert(value, param, ctx)


class LocalPath(click.Path):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        from configs.settings import is_url

        if is_url(str(value)):
            self.fail("it must be a path on a disk, not a URL.", param, ctx)
        return super().convert(value, param, ctx)


input_table = _PathOrUrl(exists=True, path_type=Path)
output_file = _PathOrUrl(dir_okay=False, path_type=Path)


def for_flow(location: Path | str) -> str:
    """A flow may run in another folder."""
    return str(location.absolute() if isinstance(location, Path) else location)


def chosen_settings(config: Path | None, overrides: Sequence[str]) -> tuple[Path, list[str]]:
    """-c and --set may stand before the command's name as well as after it."""
    before = click.get_current_context().find_root().params
    return config or before.get("config") or Path("cppcoad.yaml"), [*before.get("overrides", ()), *overrides]


def with_settings(command: Callable[..., None]) -> Callable[..., None]:
    """Add -c and --set, and pass the loaded settings as the first argument."""

    @config_option
    @set_option
    @wraps(command)
    def loading(config: Path | None, overrides: Sequence[str], **options: Any) -> None:
        from configs.loading import export_overrides, load_settings

        file, changes = chosen_settings(config, overrides)
        export_overrides(changes)
        command(load_settings(file), **options)

    return loading


def open_ledger(settings: "Settings") -> "Ledger":
    """Its libraries load only now, so that `--help` is quick."""
    from tasks.ledger.ledger import Ledger

    return Ledger(settings)


def emit(result: Any, as_json: bool, lines: Callable[[Any], Iterable[str]]) -> None:
    """Print a result as strict JSON, or as the lines that `lines(result)` gives."""
    click.echo(strict_json(result, indent=2) if as_json else "\n".join(map(printable, lines(result))))


def table(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    """Aligned lines under the rows' keys: the first column to the left, the others to the right."""
    if not rows:
        return []
    cells = [list(rows[0]), *([printable(cell(value)) for value in row.values()] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]).rstrip() for first, *rest in cells]


def cell(value: Any) -> str:
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    return f"{value:.3f}" if isinstance(value, float) else str(value)


def printable(text: str) -> str:
    """Users' text must not steer the terminal."""
    return "".join(char if char.isprintable() or char == "\n" else ascii(char)[1:-1] for char in text)
