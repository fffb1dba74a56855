"""Training: split, check, fit a scorer and a twin for each context, calibrate, try, register."""

import logging
from dataclasses import replace
from functools import partial
from typing import Any

from prefect import flow

from configs.loading import load_settings
from configs.settings import Settings
from cppcoad.model import fitting
from cppcoad.model.cross_scores import cross_score
from cppcoad.model.model import Model
from cppcoad.rows.contexts import POOLED
from flows.calibrate import Handover, gamma_flow
from flows.runtime.steps import step, workers_of
from tasks.layout import Inputs
from tasks.ledger.ledger import Ledger
from tasks.models import training
from tasks.models.forecast import try_methods
from tasks.models.history import read_history
from tasks.models.recipe import recipe_of
from tasks.models.registration import log_inputs, register
from tasks.publishing import publish
from tasks.tracking.tracker import Tracker

log = logging.getLogger("cppcoad")


@flow(name="cppcoad-train", persist_result=False)
def train_flow(config: str) -> dict[str, Any]:
    settings = load_settings(config)
    recipe, ledger = recipe_of(settings), Ledger(settings)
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

        model = _fit(settings, split, recipe)
        if recipe.split != "paper":
            model = step("cross-validate", cross_score, model, split, recipe)
        notes = training.notes_on(history, split, Inputs.of_settings(settings))
        draft = training.Draft(model, notes, "train", history, split.roles, checks, [])
        model, _ = gamma_flow(Handover(settings, tracker, run, draft))
        warnings = training.history_warnings(history, split) + fitting.constant_score_warnings(model)
        draft = replace(draft, model=model, warnings=warnings)

        log.info("Trying the model on rows that it has not seen, and registering it")
        trial = step("try on unseen rows", try_methods, settings, draft)
        result = step("register", register, settings, ledger, tracker, run, draft, trial)
    step("publish", publish, settings, ledger)
    return result


def _fit(settings: Settings, split: fitting.Split, recipe: fitting.Recipe) -> Model:
    shares = split.shares()
    recipe = fitting.settle_scorer(recipe, shares[0])
    log.info(f"Fitting scorers and twins for {max(1, len(shares) - 1):,} context(s)")
    names = {share.key: f"{number} {share.name}" for number, share in enumerate(shares)}
    with workers_of(settings) as workers:
        fitted = workers.run({f"fit {names[s.key]}": partial(fitting.fit_own_part, s, recipe) for s in shares})
        parts = {key: part for key, part in zip(names, fitted, strict=True) if part}
        if borrowers := [share for share in shares if share.key not in parts]:
            pooled = parts[POOLED].scorer
            twins = workers.run(
                {f"twin {names[s.key]}": partial(fitting.fit_twin, s, None, pooled, recipe) for s in borrowers}
            )
            parts |= {share.key: part for share, part in zip(borrowers, twins, strict=True)}
    return fitting.assemble(split, {key: parts[key] for key in names}, recipe)
