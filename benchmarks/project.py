"""A user's folder with O-RAN files, and the commands that run in it."""

import io
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import yaml

from configs.loading import build_settings, load_settings
from configs.settings import Settings
from cppcoad import oran
from flows.cli.main import cli
from flows.runtime.orchestrator import orchestrator

_ROW_GROUP = 100_000


def forget_servers() -> None:
    """The user's own Prefect server and overrides stay out of this process and its children."""
    for name in ("PREFECT_API_URL", "CPPCOAD_OVERRIDES"):
        os.environ.pop(name, None)
    os.environ["PREFECT_PROFILES_PATH"] = str(Path(__file__).with_name("no-profiles.toml"))


@contextmanager
def scratch_with_prefect() -> Iterator[Path]:
    """A temporary folder, and a Prefect server that this process and its children report to."""
    forget_servers()
    with tempfile.TemporaryDirectory() as folder, orchestrator(build_settings({}, Path(folder, "cppcoad.yaml"))):
        from prefect.settings import PREFECT_API_URL

        os.environ["PREFECT_API_URL"] = PREFECT_API_URL.value()
        yield Path(folder)


def row_id(seed: int, row: int) -> str:
    return f"{seed:03}-{row:09}"


def generated(count: int, seed: int, first: int = 0) -> pd.DataFrame:
    rows = oran.generate(count, seed << 32 | first)
    return rows.assign(id=[row_id(seed, row) for row in range(first, first + count)])


def write_batch(folder: Path, count: int, seed: int) -> Path:
    """Labelled rows as Parquet. Batches with different seeds share no id."""
    path = folder / f"batch-{seed}.parquet"
    with pq.ParquetWriter(path, pa.Schema.from_pandas(generated(1, seed), preserve_index=False)) as writer:
        for first in range(0, count, _ROW_GROUP):
            rows = generated(min(_ROW_GROUP, count - first), seed, first)
            writer.write_table(pa.Table.from_pandas(rows, preserve_index=False))
    return path


@dataclass(frozen=True)
class Project:
    folder: Path

    @classmethod
    def create(
        cls, folder: Path, history: pd.DataFrame, ids: bool = True, ledger: str | None = None, **model: Any
    ) -> "Project":
        folder.mkdir()
        history.to_parquet(folder / "history.parquet")
        data = {
            "history": "history.parquet",
            "features": dict.fromkeys(oran.FEATURES, "number"),
            "context": oran.CONTEXT,
            "label": oran.LABEL,
            "id": "id" if ids else None,
        }
        settings = {
            "data": data,
            "model": model,
            "sources": {"stream": {"inbox": "inbox"}},
            "stores": {"ledger": ledger},
        }
        (folder / "cppcoad.yaml").write_text(yaml.safe_dump(settings, sort_keys=False))
        return cls(folder)

    def copy(self, name: str) -> "Project":
        return Project(shutil.copytree(self.folder, self.folder.with_name(name)))

    @property
    def settings(self) -> Settings:
        return load_settings(self.folder / "cppcoad.yaml")

    @property
    def ledger_bytes(self) -> int:
        return sum(file.stat().st_size for file in self.settings.home.glob("ledger.db*") if file.is_file())

    def run(self, *arguments: object) -> str:
        """A command's output. It runs in this process, which pays for start-up only the first time."""
        output = io.TextIOWrapper(written := io.BytesIO(), "utf-8", write_through=True)
        with redirect_stdout(output), redirect_stderr(io.StringIO()) as log:
            code = cli(["-c", str(self.folder / "cppcoad.yaml"), *map(str, arguments)], standalone_mode=False)
        # A store that fails is only a warning to the user, but would make the command look fast.
        if code or "nothing is lost" in log.getvalue():
            raise RuntimeError(log.getvalue())
        return written.getvalue().decode()

    def launch(self, *arguments: str) -> None:
        """A command as the user types it, in a new process."""
        command = [str(Path(sys.executable).with_name("cppcoad")), *arguments]
        subprocess.run(command, cwd=self.folder, stdout=subprocess.DEVNULL, check=True)
