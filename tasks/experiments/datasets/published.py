"""Finding a published data set on disk, and saying where to obtain it when that fails."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from zipfile import BadZipFile

import numpy as np
import pandas as pd

from configs.experiment import Experiment
from cppcoad.errors import InputError
from tasks.experiments.datasets.dataset import Dataset


@dataclass(frozen=True)
class Published:
    name: str
    files: tuple[str, ...]
    """The names to look for in a folder, best first. With none, the data set is the folder itself."""
    obtain: str
    read: Callable[[Path, Experiment, np.random.Generator], Dataset]
    """Raises ValueError, with the reason, for what is not this data set."""

    def load(self, path: Path | None, experiment: Experiment, rng: np.random.Generator) -> Dataset:
        found = self._find(path)
        try:
            dataset = self.read(found, experiment, rng)
        except UnicodeError:
            reason = "it is not plain text"
        except OSError as error:
            reason = error.strerror or str(error)
        except (ValueError, EOFError, BadZipFile) as error:
            reason = str(error).strip().rstrip(".")
        else:
            if dataset.is_anomaly.any():
                return dataset
            reason = "it lacks nominal rows or anomalies"
        raise self._refusal(f"{found} cannot be read as {self.name}: {reason}.")

    def _find(self, path: Path | None) -> Path:
        if path is None:
            raise self._refusal(f"This experiment needs {self.name}, which does not ship with cppcoad.")
        if not path.exists():
            raise self._refusal(f"There is no file or folder {path}.")
        if not self.files or not path.is_dir():
            return path
        for name in self.files:
            for depth in ("", "*/", "*/*/"):
                if matches := sorted(filter(Path.is_file, path.glob(depth + name))):
                    return matches[0]
        raise self._refusal(f"The folder {path} holds no {' or '.join(self.files)}.")

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"{cause} Obtain {self.obtain}, and give its path as --data.")


def require_header(columns: Iterable[str], wanted: Iterable[str]) -> None:
    present = set(columns)
    if absent := [name for name in wanted if name not in present]:
        more = f" and {len(absent) - 5} more" if len(absent) > 5 else ""
        raise ValueError(f"it lacks the columns {', '.join(absent[:5])}{more}")


def as_numbers(frame: pd.DataFrame) -> pd.DataFrame:
    """Floats, with NaN for any cell that holds no finite number."""
    numbers = frame.apply(pd.to_numeric, errors="coerce").astype(float)
    return numbers.where(np.isfinite(numbers))
