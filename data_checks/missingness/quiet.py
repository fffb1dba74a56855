"""Keeping Great Expectations quiet. Call this before importing it."""

import logging
import os


def silence_great_expectations() -> None:
    os.environ["GX_ANALYTICS_ENABLED"] = "false"
    logging.getLogger("great_expectations").setLevel(logging.ERROR)
