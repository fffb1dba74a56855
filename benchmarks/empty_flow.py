"""The least that a scheduled run can do."""

from prefect import flow


@flow
def empty_flow() -> None:
    pass
