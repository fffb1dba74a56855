"""The code of a registered model. MLflow stores this file, and runs it on `mlflow.pyfunc.load_model`."""

from pathlib import Path
from typing import Any

import pandas as pd
from mlflow.models import set_model
from mlflow.pyfunc import PythonModel

from data_checks.registered import score_registered


class RegisteredModel(PythonModel):
    def load_context(self, context: Any) -> None:
        self._score = score_registered(Path(context.artifacts["bundle"]), context.model_config or {})

    def predict(self, context: Any, model_input: pd.DataFrame, params: Any = None) -> pd.DataFrame:
        return self._score(pd.DataFrame(model_input))


set_model(RegisteredModel())
