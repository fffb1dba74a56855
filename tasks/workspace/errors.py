"""The error that every other service's failure becomes."""

from cppcoad.errors import CppcoadError


class ServiceError(CppcoadError):
    """Another service failed or cannot be reached. Unlike bad input, this may pass, so a retry makes sense."""
