"""Recall, as a random sample of decided rows shows it."""

from collections.abc import Sequence
from typing import TypedDict

from cppcoad.review.intervals import clopper_pearson


class RecallEstimate(TypedDict):
    """The last three are None until the sample holds an anomaly."""

    rows: int
    anomalies: int
    caught: int
    recall: float | None
    recall_low: float | None
    recall_high: float | None


class StreamRecall(RecallEstimate):
    """Over all the models that have decided the stream."""

    champion: RecallEstimate
    """Over the rows since the last change of champion."""


def estimate_recall(alarm: Sequence[int], is_anomaly: Sequence[bool]) -> RecallEstimate:
    """The share of the sample's anomalies that alarmed, with its exact 95% interval (Clopper and Pearson).

    >>> estimate = estimate_recall([1, 1, 0, 0, 1], [True, True, True, False, False])
    >>> [round(estimate[name], 2) for name in ("recall_low", "recall", "recall_high")]
    [0.09, 0.67, 0.99]
    """
    anomalies, caught = sum(is_anomaly), sum(bool(hit and odd) for hit, odd in zip(alarm, is_anomaly, strict=True))
    recall = low = high = None
    if anomalies:
        recall, (low, high) = caught / anomalies, clopper_pearson(caught, anomalies - caught)
    return {
        "rows": len(alarm),
        "anomalies": anomalies,
        "caught": caught,
        "recall": recall,
        "recall_low": low,
        "recall_high": high,
    }
