"""Training: split, check, fit a scorer and a twin for each context, calibrate, try, register."""

import logging
from dataclasses import replace
from functools import partial
from typing import Any

from prefect import flow

from configs.loading import load_settings
from configs.settings import Settings
from cppcoad.model import fitting
from cppcoad.model.cross_scores import cross_score, folds_to_refit, refit_without
from cppcoad.model.model import Model
from flows.calibrate import Handover, gamma_flow
from flows.runtime.steps import step, workers_of
from tasks.ledger.ledger import Ledger
from tasks.publishing.publish import publish
from tasks.tracking.tracker import Tracker
from tasks.training import candidate as training
from tasks.training.config import training_config
from tasks.training.forecast import backtest_candidate
from tasks.training.history import read_history
from tasks.training.registration import log_inputs, register
from tasks.workspace.inputs import Inputs

log = logging.getLogger("cppcoad")


@flow(name="cppcoad-train", persist_result=False)
def train_flow(config: str) -> dict[str, Any]:
    settings = load_settings(config)
    plan_config, ledger = training_config(settings), Ledger(settings)
    history = step("read history", read_history, settings)
    log.info(f"Splitting and checking {len(history.table):,} rows")
    split = step("split", training.split_by_role, settings, ledger, history)
    table, tracker = history.table, Tracker(settings)
    with tracker.run("train", "training") as run:
        log_inputs(settings, run, history.fingerprint, len(table))
        contexts = split.contexts.row_names()
        checks = step("check history", training.check, split.rows.features, table.frame, contexts, table.labels)
        run.json("checks.json", checks.to_json())
        run.metrics({f"check/{check.name}": check.passed for check in checks.checks})
        training.require_passed(settings, checks)

        plan = fitting.FitPlan(split, plan_config)
        model = _fit(settings, plan)
        refits = [refit_without(split, plan.config, fold) for fold in folds_to_refit(plan)]
        model = step("cross-validate", cross_score, model, plan, refits)
        notes = training.notes_on(history, split, Inputs.of_settings(settings))
        draft = training.CandidateModel(model, notes, "train", history, split.roles, checks, [])
        model, _ = gamma_flow(Handover(settings, tracker, run, draft))
        warnings = training.history_warnings(history, split) + fitting.constant_score_warnings(model)
        draft = replace(draft, model=model, warnings=warnings)

        log.info("Trying the model on rows that it has not seen, and registering it")
        trial = step("try on unseen rows", backtest_candidate, settings, draft)
        result = step("register", register, settings, ledger, tracker, run, draft, trial)
    step("publish", publish, settings, ledger)
    return result


def _fit(settings: Settings, plan: fitting.FitPlan) -> Model:
    log.info(f"Fitting scorers and twins for {max(1, len(plan.contexts) - 1):,} context(s)")
    contexts, config = list(enumerate(plan.contexts.values())), plan.config
    with workers_of(settings) as workers:
        own = workers.run({f"fit {n} {rows.name}": partial(fitting.fit_scorer, rows, config) for n, rows in contexts})
        twins = {
            f"twin {n} {rows.name}": partial(fitting.fit_twin, rows, own[n], own[0], config) for n, rows in contexts
        }
        return fitting.assemble(plan, workers.run(twins))
