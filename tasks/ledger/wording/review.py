"""What verdicts have taught, as the terminal, the report and the console tell it."""

from cppcoad.review.recall import RecallEstimate, StreamRecall
from tasks.ledger.records.models import Cleaning, VerdictsSeen
from tasks.ledger.wording.phrases import count_of


def describe_spot_checks(stream: StreamRecall) -> str:
    text, champion = _describe_recall(stream), stream["champion"]
    if champion["rows"] == stream["rows"]:
        return text
    if not champion["rows"]:
        return f"{text} Those rows came before the last change of champion, so they say nothing of this one."
    return f"{text} Since the last change of champion, {_describe_recall(champion)}"


def _describe_recall(estimate: RecallEstimate) -> str:
    checks = count_of(estimate["rows"], "spot check")
    if estimate["recall"] is None:
        return f"{checks} found no anomaly, so recall is still unknown."
    interval = "{recall:.0%} (95% interval {recall_low:.0%} to {recall_high:.0%})".format_map(estimate)
    found = count_of(estimate["anomalies"], "anomaly")
    return f"{checks} found {found}, of which {estimate['caught']:,} alarmed: recall {interval}."


def describe_learning(seen: VerdictsSeen) -> str:
    sources = {"history row": seen["on_history"], "decided row": seen["on_decisions"]}
    rows = " and ".join(count_of(count, noun) for noun, count in sources.items() if count) or "no row"
    text = f"It learnt from verdicts on {rows}, with {count_of(seen['anomalies'], 'anomaly')} among them"
    if seen["unreviewed_rows"]:
        text += f", and from {count_of(seen['unreviewed_rows'], 'unreviewed decided row')}"
    return f"{text} (the ledger up to record {seen['until']:,})."


def describe_cleaning(cleaning: Cleaning) -> str:
    removed = f"{count_of(cleaning['anomalies'], 'anomaly')} that verdicts found"
    if not cleaning["suspects"]:
        return (
            f"The pool was cleaned of {removed}. That is safe as long as those verdicts are right, but no theorem "
            "covers it in a stream, so the guarantee is at best empirical."
        )
    return (
        f"The pool was cleaned of {removed}, and of {count_of(cleaning['suspects'], 'unreviewed row')} that scored "
        "like them. Any nominal rows among those make false alarms more common, so the guarantee is at best empirical."
    )
