"""The wording of descriptions and tags in the registry. MLflow renders a description as Markdown."""

import re
from collections.abc import Iterator, Sequence

from configs.loading import without_secrets
from tasks.ledger.records.chain import Record
from tasks.ledger.records.models import GateEvidence, ModelRecord, PromotionOutcome
from tasks.ledger.wording.phrases import count_of, describe_guarantee
from tasks.models.kinds import kind_of

CRITERION_TAG = "gate.criterion."

# With these, a description stays within the 5,000 characters of MLflow's column.
_MOST_CONTEXTS = 10
_MOST_WARNINGS = 4
_NAME_LENGTH = 50
_TEXT_LENGTH = 300


def model_description(stream: str) -> str:
    return (
        f"The anomaly scorers of the cppcoad stream `{stream}`. A version gives each row's `context` and `score`; "
        "`cppcoad detect` turns scores into alarms.\n\n"
        "The alias `champion` is the version that decides, and `challenger` the newest candidate. `cppcoad promote` "
        "compares the two. Moving `champion` here promotes too, without that gate, at the next batch."
    )


def version_description(record: Record[ModelRecord]) -> str:
    model, text = record.body, kind_of(record.body).describe_model(record.body)
    made = "Trained on" if model["origin"] == "train" else "An earlier version, calibrated anew on"
    rule = model.get("rule", "lord")
    lines = [
        f"{made} {count_of(model['rows'], 'row')} by {_literal(model['who'], _NAME_LENGTH)} at {record.at}.",
        "",
        f"- Scorer: {_literal(model['scorer'], _NAME_LENGTH)}",
        f"- Method: `{model['method']}` with the threshold rule `{rule}`",
        f"- Guarantee: {model['guarantee']} ({describe_guarantee(model['guarantee'], rule)})",
        *(f"- {line}" for line in (*text.facts, *text.expectations)),
    ]
    if text.figures:
        lines.append(f"- Backtest on {text.tried_on}: {', '.join(map(' '.join, text.figures.items()))}")
    if model["contexts"]:
        lines += ["", "**Contexts**", "", *_contexts(model)]
    if warnings := model["warnings"][:_MOST_WARNINGS]:
        lines += ["", "**Warnings**", "", *(f"- {_literal(warning, _TEXT_LENGTH)}" for warning in warnings)]
    return "\n".join(lines)


def version_tags(model: ModelRecord, outcomes: Sequence[Record[PromotionOutcome]]) -> dict[str, str]:
    """`gate.*` hold the gate's last evidence on this version, and `promotion.*` what last became of it."""
    tags = {
        "cppcoad.origin": model["origin"],
        "cppcoad.scorer": model["scorer"],
        "cppcoad.method": model["method"],
        "cppcoad.guarantee": model["guarantee"],
        "cppcoad.rows": str(model["rows"]),
        "cppcoad.data_fingerprint": model["fingerprint"][:16],
    }
    if outcomes:
        last = outcomes[-1].body
        evidence = next((each.body["evidence"] for each in reversed(outcomes) if each.body["evidence"]), None)
        tags |= _gate_tags(evidence, was_promoted=last["action"] != "refuse")
        tags |= {
            "promotion.action": last["action"] if last["to"] == model["version"] else "rolled back",
            "promotion.by": last["who"],
            "promotion.reason": last["why"],
            "promotion.at": outcomes[-1].at,
        }
    return {name: _one_line(value, _TEXT_LENGTH) for name, value in tags.items()}


def _gate_tags(evidence: GateEvidence | None, was_promoted: bool) -> dict[str, str]:
    if evidence is None:
        return {"gate.verdict": "skipped"}
    tags = {
        "gate.verdict": "passed" if evidence["passed"] else "overruled" if was_promoted else "refused",
        "gate.against": str(evidence.get("against") or "none"),
    }
    for criterion in evidence["criteria"]:
        name = CRITERION_TAG + re.sub(r"\W+", "_", criterion["name"].lower())
        tags[name] = f"{'met' if criterion['met'] else 'not met'}: {criterion['detail']}"
    return tags


def _contexts(model: ModelRecord) -> Iterator[str]:
    contexts = model["contexts"]
    for each in contexts[:_MOST_CONTEXTS]:
        yield (
            f"- {_literal(each['context'], _NAME_LENGTH)}: {count_of(each['rows'], 'row')}, {each['scorer']} scorer, "
            f"{count_of(each['calibration_rows'], 'calibration row')}, twin trust {each['twin_trust']:.2f}"
        )
    if len(contexts) > _MOST_CONTEXTS:
        yield f"- and {len(contexts) - _MOST_CONTEXTS:,} more, listed in the run's `contexts.json`"


def _literal(text: str, length: int) -> str:
    """Users' text as a code span, in which nothing is markup. A backtick would end it, and becomes a quote.

    >>> _literal("[a](b)\\n# `c`", 50)
    "`[a](b) # 'c'`"
    """
    plain = _one_line(text, length).replace("`", "'")
    return f"`{plain}`" if plain else "(blank)"


def _one_line(text: str, length: int) -> str:
    line = " ".join("".join(c if c.isprintable() else " " for c in without_secrets(text)).split())
    return line if len(line) <= length else f"{line[: length - 1]}…"
