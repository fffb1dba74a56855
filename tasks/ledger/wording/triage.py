"""The false share and triage, as the terminal, the alerts and the pages tell them."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from cppcoad.review.cuts import PAST_LIMIT, UNLIKE
from tasks.ledger.records.triage import DigestRecord, FalseShareFacts, TriageRecord
from tasks.ledger.wording.phrases import count_of

if TYPE_CHECKING:
    from cppcoad.review.false_share import Share
    from tasks.ledger.decisions.reading import Decision

_LIST = "`cppcoad alarms --held-back` lists them."


def percent(share: float) -> str:
    """
    >>> percent(0.1), percent(0.025), percent(0.6512)
    ('10%', '2.5%', '65%')
    """
    return f"{100 * share:.2g}%" if share < 0.1 else f"{share:.0%}"


def describe_interval(share: "Share") -> str:
    return f"{100 * share['low']:.0f} to {share['high']:.0%}"


def describe_share(share: "Share", of_what: str) -> str:
    """
    >>> describe_share({"share": 0.65, "low": 0.571, "high": 0.724, "verdicts": 160}, "alarms")
    '65% of alarms are false (57 to 72%), by 160 verdicts'
    """
    verdicts = count_of(share["verdicts"], "verdict")
    return f"{share['share']:.0%} of {of_what} are false ({describe_interval(share)}), by {verdicts}"


def false_share_lines(facts: FalseShareFacts) -> list[str]:
    return [describe_false_share(facts), *describe_triage(facts)]


def describe_false_share(facts: FalseShareFacts) -> str:
    cases, target = f"{facts['case']}s", facts["target"]
    aim = (
        "Here alpha is a target for sFDR, which allows more." if target is None else f"The target is {percent(target)}."
    )
    if (share := facts["notified"]) is None:
        return f"The share of {cases} that are false is not measured yet: answer `cppcoad review next`. {aim}"
    text = f"About {describe_share(share, f'notified {cases}' if facts['held_back'] else cases)}. {aim}"
    return text + " Some of those verdicts are older than the present model or triage." * facts["is_outdated"]


def describe_sampled(share: "Share", case: str) -> str:
    """For a forecast."""
    return (
        f"In the stream, and before triage, about {describe_share(share, f'{case}s')}. Expect that of this version "
        "too, until verdicts show otherwise: its backtest knows only the history."
    )


def describe_triage(facts: FalseShareFacts) -> Iterator[str]:
    """Nothing, where it has never been needed."""
    case, cut, state = facts["case"], facts["cut"], facts["triage"]
    if state == "due":
        yield f"From the next batch on, triage holds back {case}s like those found false."
    if facts["held_back"]:
        now = {"off": " It is switched off now.", "idle": " Verdicts no longer show the need, so it lets all through."}
        held = f"Triage has held back {_held(facts['held_back'], case, facts['held_back_sample'])}."
        if state == "holding" and (raised := facts["raised"]):
            held += f" Without it, about {raised['share']:.0%} would be false."
        yield f"{held}{now.get(state, '')} {_LIST}"
    if state == "holding" and cut and (cut["false_share"] or 0) > (facts["target"] or 1):
        yield f"So far, the verdicts show triage no way to meet the target without hiding most of the real {case}s."


def describe_miss(facts: FalseShareFacts) -> str | None:
    if not facts["over_target"] or (share := facts["notified"]) is None:
        return None
    cases, target = f"{facts['case']}s", facts["target"]
    now = f"about {share['share']:.0%} ({describe_interval(share)}), by {count_of(share['verdicts'], 'verdict')}"
    if target is None:
        text = f"More {cases} are false than the target for sFDR allows: {now}."
    elif share["share"] > target:
        text = f"Too many {cases} are false: {now}, for a target of {percent(target)}."
    else:
        text = f"Too many {cases} were false, and the verdicts since are too few to be sure that it is over: {now}."
    cures = {
        "off": " Set triage.enabled to true.",
        "idle": "",
        "due": " Triage begins with the next batch.",
        "holding": f" Triage has been at work since step {facts['triage_since_step'] or 0:,}.",
    }
    return f"{text}{cures[facts['triage']]} Only new verdicts clear this, so go on with `cppcoad review next`."


def describe_digest(digest: DigestRecord) -> str:
    case = digest["case"]
    held = _held(digest["incidents"] if case == "incident" else digest["alarms"], case, digest["sample"])
    where = ", ".join(f"{name} ({count:,})" for name, count in digest["commonest"])
    text = f"In steps {digest['first_step']:,} to {digest['last_step']:,}, triage held back {held}."
    return text + f" Most of their alarms were in {where}." * (len(digest["commonest"]) > 1) + f" {_LIST}"


def describe_triaged(alarm: "Decision", triage: TriageRecord, case: str) -> str:
    fit, score = triage["fit"], alarm["triage_score"]
    assert fit is not None and score is not None
    cut = fit["cut"]["cut"]
    votes = f"{score:.0%} of its trees took this alarm for real, and the cut was {cut:.0%}"
    if not alarm["notify"]:
        why = f"Held back: {votes}."
    elif score == PAST_LIMIT:
        why = "Notified, since a value is past a hard limit."
    elif score == UNLIKE:
        why = "Notified, since it is unlike any alarm that was found false."
    else:
        why = f"Notified: {votes}." + " Its incident had been notified before." * (score < cut)
    learnt = f"verdicts on {count_of(fit['cases'], case)}, {fit['real_cases']:,} of them real"
    first_step, target = triage["first_step"], percent(triage["alpha"])
    return f"{why} The fit of step {first_step:,} learnt from {learnt}, for a target of {target}."


def _held(count: int, case: str, sample: "Share | None") -> str:
    if sample is None:
        return f"{count_of(count, case)}, and no verdict says yet how many were real"
    interval = (
        f"{100 - 100 * sample['high']:.0f} to {1 - sample['low']:.0%}, by {count_of(sample['verdicts'], 'verdict')}"
    )
    real = f"about {1 - sample['share']:.0%} were" if sample["share"] < 1 else "none was found"
    return f"{count_of(count, case)}, of which {real} real ({interval})"
