"""The code of a registered model. MLflow stores this file, and runs it on `mlflow.pyfunc.load_model`."""

import csv
import sys
from pathlib import Path
from typing import IO, Any

import pandas as pd
from mlflow.exceptions import MlflowException
from mlflow.models import set_model
from mlflow.protos.databricks_pb2 import INVALID_PARAMETER_VALUE
from mlflow.pyfunc import PythonModel
from mlflow.types.schema import AnyType, Schema

# MLflow puts the model's code first on the path, where it would hide an installed cppcoad and the user's present
# modules from the whole process. So it goes last for these two imports, and then leaves the path.
CODE = Path(__file__).with_name("code")
sys.path.sort(key=lambda entry: Path(entry) == CODE)

from cppcoad.errors import InputError  # noqa: E402
from data_checks.registered import score_registered  # noqa: E402

sys.path[:] = [entry for entry in sys.path if Path(entry) != CODE]


class BadRowsError(MlflowException, InputError):
    """MLflow's server answers with the message of its own errors only."""

    def __init__(self, message: str) -> None:
        super().__init__(message, INVALID_PARAMETER_VALUE)


class RegisteredModel(PythonModel):
    def load_context(self, context: Any) -> None:
        config = {**(context.model_config or {}), "code": str(CODE)}
        self._score = score_registered(Path(context.artifacts["bundle"]), config)
        if server := sys.modules.get("mlflow.pyfunc.scoring_server"):
            _serve_csv_as_text(server)

    def predict(self, context: Any, model_input: pd.DataFrame, params: Any = None) -> pd.DataFrame:
        try:
            return self._score(pd.DataFrame(model_input))
        except InputError as error:
            raise BadRowsError(str(error)) from error


def _serve_csv_as_text(server: Any) -> None:
    """MLflow offers no hook for this. Its parser refuses untyped columns, and loses "NA" even from typed ones."""
    parse_typed = server.parse_csv_input

    def parse_csv_input(csv_input: str | IO[str], schema: Schema | None = None) -> pd.DataFrame:
        if schema is not None and not all(isinstance(kind, AnyType) for kind in schema.input_types()):
            return parse_typed(csv_input, schema)
        if not isinstance(csv_input, str):
            return _read_csv(csv_input)
        with Path(csv_input).open(encoding="utf-8", newline="") as file:  # `mlflow models predict` passes a path.
            return _read_csv(file)

    server.parse_csv_input = parse_csv_input


def _read_csv(file: IO[str]) -> pd.DataFrame:
    try:
        lines = [line for line in csv.reader(file, strict=True) if line]
    except (csv.Error, UnicodeDecodeError) as error:
        raise BadRowsError(f"The CSV cannot be read: {error}. Check its quotes, and send it as UTF-8.") from error
    if not lines:
        raise BadRowsError("The CSV is empty. Send a header, and a line for each row.")
    header, *rows = lines
    header[0] = header[0].removeprefix("\ufeff").strip('"')  # Excel starts with a byte order mark.
    if repeated := sorted({name for name in header if name and header.count(name) > 1}):
        raise BadRowsError(f"The CSV has several columns called '{repeated[0]}'. Rename or remove all but one.")
    for number, row in enumerate(rows, start=1):
        if len(row) != len(header):
            raise BadRowsError(
                f"Row {number} of the CSV has {len(row)} cells, and its header {len(header)}. "
                "Separate cells with commas, and quote those that hold one."
            )
    return pd.DataFrame(rows, columns=header, dtype="str")


set_model(RegisteredModel())
