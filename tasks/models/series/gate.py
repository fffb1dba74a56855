"""The promotion gate for series: both models run through the history in time order."""

from dataclasses import replace
from math import sqrt

from configs.settings import Settings
from cppcoad.series.model import SeriesModel
from tasks.ledger.records.models import Criterion, GateEvidence
from tasks.models.history.reading import read_history
from tasks.models.series.backtest import SeriesTrial, backtest_series
from tasks.models.versions import Version

_STANDARD_ERRORS = 2


def compare_series(settings: Settings, versions: list[Version], checks: Criterion) -> GateEvidence:
    """The challenger comes first, and then the champion if there is one."""
    against = versions[1].number if len(versions) > 1 else None
    models = [version.model for version in versions if isinstance(version.model, SeriesModel)]
    if len(models) < len(versions) or len({model.series_columns for model in models}) > 1:
        detail = "the two do not follow the same series, so no backtest suits both; `promote --force` overrules"
        criteria: list[Criterion] = [checks, {"name": "comparable", "met": False, "detail": detail}]
        return {"passed": False, "criteria": criteria, "against": against}
    features = {name: kind for model in models for name, kind in model.features.kinds.items()}
    trial = SeriesTrial.of(read_history(settings, replace(versions[0].inputs, features=features)), models)
    (new, caught), *rival = (backtest_series(settings, model, trial) for model in models)
    criteria = [checks]
    for old, had_caught in rival:
        # Both met the same anomalies, so only those on which they differ are evidence.
        allowed = settings.promotion.power_margin * len(caught) + _STANDARD_ERRORS * sqrt((caught != had_caught).sum())
        criteria.append(_no_worse("anomalies caught", new["caught"], old["caught"], 1, allowed))
        false = new["false_incidents"], old["false_incidents"]
        criteria.append(_no_worse("false incidents", *false, -1, _STANDARD_ERRORS * sqrt(sum(false))))
    return {
        "passed": all(criterion["met"] for criterion in criteria),
        "criteria": criteria,
        "against": against,
        "rows": new["rows"],
        "planted_anomalies": trial.planted,
        "challenger": new,
        "champion": rival[0][0] if rival else None,
    }


def _no_worse(name: str, challenger: int, champion: int, better: int, allowed: float) -> Criterion:
    detail = f"{challenger:,} against {champion:,}, in time order; up to {int(allowed):,} worse is noise"
    return {"name": name, "met": better * (challenger - champion) >= -allowed, "detail": detail}
