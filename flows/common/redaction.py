"""Keeping secrets out of Prefect's logs and states, which hold a failure's whole chain of causes."""

import logging
import traceback


def redact_prefect_logs() -> None:
    for name in ("prefect.flow_runs", "prefect.task_runs", "prefect.engine", "cppcoad"):
        logging.getLogger(name).addFilter(_redact)


def _redact(record: logging.LogRecord) -> bool:
    # Too slow to import for `cppcoad --help`.
    from configs.loading import without_secrets
    from tasks.base.errors import redact_error

    text = record.getMessage()
    if record.exc_info and (error := record.exc_info[1]):
        text += "\n" + "".join(traceback.format_exception(error))
        # Prefect logs an error first, and then stores its text in the run's state.
        redact_error(error)
    record.msg, record.args, record.exc_info = without_secrets(text), None, None
    return True
