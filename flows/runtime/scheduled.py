"""Where a scheduled run's process finds its flow. No command line has prepared that process."""

import logging

from cppcoad.log import log
from flows.archive import archive_flow
from flows.detect import detect_flow
from flows.retrain import retrain_flow

__all__ = ["archive_flow", "detect_flow", "retrain_flow"]

log.setLevel(logging.INFO)
