"""Calibration: measuring on a holdout how far each twin can be trusted."""

import logging
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from prefect import flow

from configs.loading import load_settings
from configs.settings import Settings
from cppcoad.errors import InputError
from cppcoad.model.fitting import measure_trust
from cppcoad.model.model import Model
from cppcoad.rows.roles import Role
from data_checks.missingness import CheckReport
from flows.runtime.steps import step
from tasks.ledger.ledger import Ledger
from tasks.publishing.publish import publish
from tasks.registry.versions import champion_number, load_version
from tasks.tracking.tracker import Run, Tracker, slug
from tasks.tracking.trust_plot import trust_figure
from tasks.training import candidate as training
from tasks.training.candidate import CandidateModel
from tasks.training.forecast import backtest_candidate
from tasks.training.history import read_history
from tasks.training.registration import log_inputs, register

log = logging.getLogger("cppcoad")


class Handover:
    """What one flow hands another in memory. Prefect stores parameters as JSON, but not one with slots."""

    __slots__ = ("draft", "parent", "settings", "tracker")

    def __init__(self, settings: Settings, tracker: Tracker, parent: Run, draft: CandidateModel) -> None:
        self.settings, self.tracker, self.parent, self.draft = settings, tracker, parent, draft


@flow(name="cppcoad-gamma", validate_parameters=False, persist_result=False)
def gamma_flow(given: Any) -> tuple[Model, CheckReport]:
    """D and γ for each context, and the screen's weight beside them."""
    settings, draft, model = given.settings, given.draft, given.draft.model
    held = training.recent_holdout(model, draft.history, draft.roles)
    frame = draft.history.table.frame.iloc[held]
    contexts = model.contexts(frame)
    log.info(f"Measuring the twins' trust on {len(frame):,} holdout rows")
    with given.tracker.run("gamma", "calibration", given.parent.id) as run:
        reference = draft.notes["missing"]
        checks = step("check holdout", training.check, model.features, frame, contexts.row_names(), None, reference)
        run.json("checks.json", checks.to_json())
        training.require_passed(settings, checks)
        limits = settings.model.trust_decay, settings.model.max_trust
        model = step("measure trust", measure_trust, model, model.features.prepare(frame), contexts, *limits)
        for name, field in {"D": "gap", "gamma": "gamma", "screen_weight": "twin_rows"}.items():
            run.metrics(
                {f"{name}/{slug(each.name)}": getattr(each.trust, field) for each in model.context_models.values()}
            )
        run.json("contexts.json", {slug(each.name): each.name for each in model.context_models.values()})
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # A name may lack glyphs.
            run.figure("proxy_p_values.png", trust_figure(model))
    return replace(model, fitted_keys=np.union1d(model.fitted_keys, draft.history.keys[held])), checks


@flow(name="cppcoad-calibrate", persist_result=False)
def calibrate_flow(config: str, holdout: str | None = None) -> dict[str, Any]:
    """The champion with its trust measured anew, on the history's holdout or on a file, as a challenger."""
    settings = load_settings(config)
    ledger = Ledger(settings)
    with ledger.reading() as view:
        champion = load_version(settings, view, champion_number(view))
    history = step("read rows", read_history, settings, champion.inputs, [Path(holdout)] if holdout else None)
    roles = training.roles_of(settings, ledger, history, champion.inputs, Role.HOLDOUT if holdout else None)
    if not ((roles == Role.HOLDOUT) & ~history.is_anomaly).any():
        raise InputError("No row is fit for a holdout: each is an anomaly or a calibration row. Give other rows.")
    draft = CandidateModel(champion.model, champion.notes, "calibrate", history, roles, CheckReport(()), [])
    tracker = Tracker(settings)
    with tracker.run("calibrate", "calibration") as run:
        log_inputs(settings, run, history.fingerprint, len(history.table))
        model, checks = gamma_flow(Handover(settings, tracker, run, draft))
        draft = replace(draft, model=model, checks=checks)
        trial = step("try on unseen rows", backtest_candidate, settings, draft)
        result = step("register", register, settings, ledger, tracker, run, draft, trial)
    step("publish", publish, settings, ledger)
    return result
