"""Epochs, and what must hold before a run. The guarantee is about fixed terms, so new ones need a new start."""

from configs.settings import Settings
from cppcoad.errors import InputError
from tasks.ledger.ledger import Ledger, View, Writer, who
from tasks.ledger.records.chain import EPOCH
from tasks.ledger.records.state import State
from tasks.ledger.records.stream import Epoch, EpochRecord, EpochTerms
from tasks.models.kinds import kind_of_stream


def terms_of(settings: Settings) -> EpochTerms:
    """Alarms of a method without FDR control must not fund a method with it, so that is a term too."""
    method, detection = settings.policy().method_spec, settings.detection
    return {
        "alpha": detection.alpha,
        "delta": detection.delta,
        "eta": detection.eta,
        "zeta": detection.zeta,
        "rule": detection.rule if method.online_rule else "fixed",
        "fdr_control": method.controls_fdr,
    }


def changed_terms(view: View, settings: Settings) -> list[str]:
    """They do not bind a champion that has no p-values, and count again once one that has is champion."""
    if not view.state.step or not kind_of_stream(settings, view).has_p_values:
        return []
    running = dict(view.state.epochs[-1]["terms"])
    return [f"{name} from {running[name]} to {new}" for name, new in terms_of(settings).items() if new != running[name]]


def require_same_terms(view: View, settings: Settings) -> None:
    if changes := changed_terms(view, settings):
        raise InputError(
            f"The settings change {', '.join(changes)} on a running stream, which would void its guarantee. "
            "Change them back, or start a new epoch with `cppcoad epoch --reason TEXT`."
        )


def enter_epoch(writer: Writer, settings: Settings) -> None:
    require_same_terms(writer, settings)
    if not writer.state.step:
        _begin(writer, settings, "the start of the stream")


def start_epoch(ledger: Ledger, settings: Settings, reason: str) -> EpochRecord:
    with ledger.writing() as writer:
        if not changed_terms(writer, settings):
            raise InputError("No term of a running stream differs from the settings, so no epoch is needed.")
        return _begin(writer, settings, reason)


def _begin(writer: Writer, settings: Settings, reason: str) -> EpochRecord:
    state = writer.state
    epoch: Epoch = {"first_step": state.step + 1, "terms": terms_of(settings)}
    state.epochs.append(epoch)
    state.threshold_state, state.sums = {}, State().sums
    return writer.append(EPOCH, {"number": len(state.epochs), **epoch, "who": who(), "why": reason}).body


def require_ready(settings: Settings, ledger: Ledger) -> None:
    """Raise `InputError` if there is no champion, or if the settings would void the running guarantee."""
    with ledger.reading() as view:
        view.require_champion()
        require_same_terms(view, settings)
