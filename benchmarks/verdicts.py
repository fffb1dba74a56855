"""What verdicts buy on ADBench's tables, from a history without labels: python -m benchmarks.verdicts FOLDER

The tables' own labels answer `review next`. Each figure is of one `train`, and of `detect` on the whole stream.
"""

import io
import sys
from collections.abc import Iterator
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.adbench import SEEDS, false_share, history_and_stream
from benchmarks.project import Project, scratch_with_prefect
from tasks.ledger.ledger import Ledger

_ROUND = 25
_BUDGETS = (0, 50, 100, 200, 400)
_RANDOM_BUDGET = 200


def measure(folder: Path, path: Path, seed: int) -> Iterator[dict[str, str | float]]:
    history, labels, stream, truth = history_and_stream(path, seed)
    folder.mkdir()
    for name, rows in (("history", history), ("stream", stream)):
        frame = pd.DataFrame(rows).add_prefix("x")
        frame.assign(id=[f"{name}-{row}" for row in frame.index]).to_parquet(folder / f"{name}.parquet")
    answers = pd.Series(labels.astype(int), [f"history-{row}" for row in range(len(labels))], name="label")
    (project := Project(folder)).run("init", folder / "history.parquet", "--id", "id", f"--set=seed={seed}")

    def answer(project: Project, ids: pd.Index) -> None:
        answers[ids].rename_axis("id").to_csv(project.folder / "verdicts.csv")
        project.run("label", project.folder / "verdicts.csv")

    def outcome(project: Project, verdicts: str) -> dict[str, str | float]:
        """A model that is not sound does not become champion, and so catches nothing."""
        project.run("train")
        alarm = np.zeros(len(truth), dtype=bool)
        if is_champion := Ledger(project.settings).state().champion is not None:
            project.run("detect", project.folder / "stream.parquet")
            alarm = pd.read_csv(io.StringIO(project.run("audit", "export")))["alarm"].to_numpy() == 1
        figures = {"recall": alarm[truth].mean(), "false share": false_share(alarm, truth), "champion": is_champion}
        return {"table": path.stem, "verdicts": verdicts, **figures}

    control = project.copy(f"{folder.name}-random")
    for given in range(0, max(_BUDGETS) + 1, _ROUND):
        if given:
            answer(project, pd.Index(pd.read_csv(io.StringIO(project.run("review", "next", "--count", _ROUND)))["id"]))
        if given in _BUDGETS:
            yield outcome(project.copy(f"{folder.name}-{given}"), str(given))
    answer(control, answers.sample(_RANDOM_BUDGET, random_state=seed).index)
    yield outcome(control, f"{_RANDOM_BUDGET} at random")


def main(tables: Path) -> None:
    if not (paths := sorted(tables.resolve().glob("*.npz"))):
        sys.exit(f"{tables} holds no .npz file. Name a folder of ADBench's tables.")
    lines = []
    with scratch_with_prefect() as scratch, chdir(scratch):
        for seed in SEEDS:
            for path in paths:
                lines += (own := list(measure(scratch / f"{path.stem}-{seed}", path, seed)))
                figures = (f"{line['recall']:.2f} at {line['false share']:.2f}" for line in own)
                print(f"{path.stem}, seed {seed}: {', '.join(figures)}", file=sys.stderr, flush=True)
    results = pd.DataFrame(lines)
    for table, by in ((results[results["verdicts"] == "200"], "table"), (results, "verdicts")):
        print(table.groupby(by, sort=False).mean(numeric_only=True).round(3).to_string(), end="\n\n")


if __name__ == "__main__":
    main(Path(sys.argv[1])) if len(sys.argv) == 2 else sys.exit(__doc__)
