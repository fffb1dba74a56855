"""The `cppcoad` command. It starts here because `flows` and `tasks` are common names."""

import gc
import sys
from pathlib import Path


def main() -> None:
    home = Path(__file__).resolve().parent
    rivals = [entry for entry in sys.path if _holds_rival(Path(entry).resolve(), home)]
    sys.path[:] = [entry for entry in sys.path if entry not in rivals] + rivals

    # Our libraries create a million objects that live on, and by default the collector searches them again and again.
    gc.set_threshold(10_000)

    from flows.cli.main import cli

    try:
        cli(prog_name="cppcoad")
    finally:
        gc.freeze()  # Or it would search them for another second as the process ends.


def _holds_rival(folder: Path, home: Path) -> bool:
    names = ("flows", "tasks", "configs", "data_checks")
    return folder != home and any((folder / f"{name}{end}").exists() for name in names for end in ("", ".py"))


if __name__ == "__main__":
    main()
