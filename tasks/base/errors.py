"""The error that every other service's failure becomes, and keeping secrets out of errors."""

from configs.loading import without_secrets
from cppcoad.errors import CppcoadError


class ServiceError(CppcoadError):
    """Another service failed or cannot be reached. Unlike bad input, this may pass, so a retry makes sense."""


def redact_error(error: BaseException) -> None:
    error.args = tuple(without_secrets(part) if isinstance(part, str) else part for part in error.args)
