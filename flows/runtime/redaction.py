"""Keeping secrets out of Prefect's logs, which hold a failure's whole chain of causes."""

import logging
import traceback

from configs.loading import without_secrets


def redact_prefect_logs() -> None:
    for name in ("prefect.flow_runs", "prefect.task_runs", "prefect.engine", "cppcoad"):
        logging.getLogger(name).addFilter(_redact)


def _redact(record: logging.LogRecord) -> bool:
    text = record.getMessage()
    if record.exc_info and record.exc_info[1]:
        text += "\n" + "".join(traceback.format_exception(record.exc_info[1]))
    record.msg, record.args, record.exc_info = without_secrets(text), None, None
    return True
