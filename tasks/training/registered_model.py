"""What training and calibration return."""

from typing import Literal

from tasks.ledger.model_records import ModelRecord


class RegisteredModel(ModelRecord):
    """The version's record in the ledger, and where MLflow has it."""

    alias: Literal["champion", "challenger"]
    model_uri: str
