"""Any error as its cause and cure, for the terminal and for alerts."""

from cppcoad.errors import CppcoadError


def describe_error(error: Exception) -> str:
    if isinstance(error, CppcoadError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}: {error.filename or 'a write failed'}. Check the path, rights and free space."
    return f"{type(error).__name__}: {error}\nThis is a fault in cppcoad. CPPCOAD_DEBUG=1 shows where."
