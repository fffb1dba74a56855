"""Drawing the sample of alarms, and keeping what its verdicts show on record."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from configs.settings import Settings
from cppcoad.review.false_share import LEAST_VERDICTS, measure, needs_triage
from cppcoad.review.sample import MOST_CASES, Case, Draw, Sample
from tasks.ledger.database.opening import LedgerBusyError
from tasks.ledger.ledger import Ledger, View, Writer, now, who
from tasks.ledger.records.chain import BATCH, DRAW, LABELS, MEASURE, TRIAGE
from tasks.ledger.records.triage import FalseShareFacts
from tasks.ledger.triage import changes_of_terms, read_sample
from tasks.models.kinds import kind_of_stream

_MOST_VOLUNTEERED = 1000
"""Of one delivery, the newest are kept for triage to learn from."""


def has_share_target(settings: Settings, view: View) -> bool:
    """False where alpha is a target for sFDR alone."""
    return settings.aims_at_false_share or not kind_of_stream(settings, view).has_p_values


def false_share_facts(settings: Settings, view: View) -> FalseShareFacts:
    last, triage, kind = view.newest(MEASURE), view.newest(TRIAGE), kind_of_stream(settings, view)
    measured, fit = last.body["measure"] if last else measure(Sample(), (), 0), triage.body["fit"] if triage else None
    is_needed, told = needs_triage(measured, settings.detection.alpha, bool(fit)), measured["notified"]
    return {
        "case": kind.case,
        "target": settings.detection.alpha if has_share_target(settings, view) else None,
        "notified": told,
        "contexts": measured["contexts"],
        "raised": measured["raised"],
        "is_outdated": told is not None
        and any(told["first_step"] < step <= view.state.step for step in changes_of_terms(view)),
        "over_target": measured["miss"] is not None,
        "over_target_since": last.body["missed_since"] if last else None,
        "triage": "off" if not settings.triage.enabled else "idle" if not is_needed else "holding" if fit else "due",
        "triage_since_step": triage.body["since_step"] if triage else None,
        "cut": fit["cut"] if fit else None,
        "held_back": view.state.held_incidents if kind.case == "incident" else view.state.held_alarms,
        "held_back_sample": measured["held_back"],
    }


class RecentCases(NamedTuple):
    cases: list[Case]
    seq: int
    """The record as of which they were read."""

    @classmethod
    def read(cls, settings: Settings, view: View) -> "RecentCases":
        return cls(kind_of_stream(settings, view).cases(view, MOST_CASES), view.head.seq)


def draw_cases(
    settings: Settings, ledger: Ledger, recent: RecentCases, count: int, passed: Collection[int], patience: float
) -> list[int]:
    """The steps to show of up to `count` cases without a verdict, but for those that are `passed`."""

    def choose(view: View) -> tuple[list[Case], list[Draw]]:
        last = view.newest(BATCH, LABELS)
        cases = RecentCases.read(settings, view).cases if last and last.seq > recent.seq else recent.cases
        wanted = count + sum(case.label is None and case.shown_step in passed for case in cases)
        target = _target(settings, view, cases)
        return read_sample(view).sample.choose(cases, changes_of_terms(view), wanted, settings.seed, target)

    with ledger.reading() as view:
        (asked, draws), head = choose(view), view.head
    try:
        if draws:
            with ledger.writing(patience=patience) as writer:
                asked, draws = (asked, draws) if writer.head == head else choose(writer)
                _add_draws(writer, draws)
                if any(label is not None for draw in draws for *_, label in draw["cases"]):
                    record_measure(settings, writer)
    except LedgerBusyError:
        pass  # The next draw reaches the same cases, with the verdicts that they have by then.
    return [case.shown_step for case in asked if case.shown_step not in passed][:count]


def enter_on_cases(settings: Settings, writer: Writer, labels: Mapping[int, int | None]) -> None:
    """These alarms have just got these labels."""
    kind, sample = kind_of_stream(settings, writer), read_sample(writer).sample
    verdicts = sorted(kind.verdicts_on_cases(writer, labels).items())
    older, newest = verdicts[:-_MOST_VOLUNTEERED], verdicts[-_MOST_VOLUNTEERED:]
    sample.verdicts |= dict(verdicts := [each for each in older if each[0] in sample.verdicts] + newest)
    latest, changes = kind.cases(writer, LEAST_VERDICTS), changes_of_terms(writer)
    if all(case.label is not None for case in sample.recent(latest, changes)):
        cases = kind.cases(writer, MOST_CASES)
        _add_draws(writer, sample.census(cases, changes, settings.seed, _target(settings, writer, cases)))
    record_measure(settings, writer, verdicts)


def record_measure(settings: Settings, writer: Writer, verdicts: Sequence[tuple[int, int | None]] = ()) -> None:
    (sample, seqs), last, alpha = read_sample(writer), writer.newest(MEASURE), settings.detection.alpha
    sample.verdicts |= dict(verdicts)
    measured, seq = measure(sample, changes_of_terms(writer), alpha), seqs[sample.forget()]
    writer.append(
        MEASURE,
        {
            "verdicts": list(verdicts),
            "step": writer.state.step,
            "alpha": alpha,
            "measure": measured,
            "missed_since": ((last and last.body["missed_since"]) or now()) if measured["miss"] else None,
            "forgotten": {"seq": seq, "earlier": sample.earlier, "forgotten_step": sample.forgotten_step},
        },
    )


def _add_draws(writer: Writer, draws: Sequence[Draw]) -> None:
    for draw in draws:
        writer.append(DRAW, {"draw": draw, "who": who()})


def _target(settings: Settings, view: View, cases: Sequence[Case]) -> float:
    """sFDR allows α·η·(1 − δ) false alarms a step besides its share, which is most of them in a quiet stream."""
    detection = settings.detection
    if not cases or has_share_target(settings, view):
        return detection.alpha
    quiet = detection.eta * (1 + (1 - detection.delta) * (view.state.step - cases[0].step))
    return min(1.0, detection.alpha * (1 + quiet / len(cases)))
