"""One decision in plain words."""

from collections.abc import Iterator

from tasks.ledger.wording.phrases import count_of, describe_value
from tasks.models.kinds import kind_of
from tasks.models.protocol import ShownDecision

_VERDICTS = {1: "anomaly", 0: "nominal", None: "taken back"}


def narrate(d: ShownDecision) -> Iterator[tuple[str, str]]:
    """Each topic of `describe_decision`'s result, and what there is to say on it."""
    decision, *others = kind_of(d).narrate(d)
    yield decision
    when = f"Step {d['step']:,}, decided {d['decided_at']} in batch {d['batch']} ({d['batch_name']})."
    yield "When", when + " It is now in the archive." * d["archived"]
    if d["inputs_dropped"]:
        yield "Input", f"Dropped for its age at {d['inputs_dropped']}."
        others = [each for each in others if each[0] not in {"Usual", "Imputed"}]
    else:
        yield "Input", ", ".join(f"{name} = {describe_value(value)}" for name, value in d["input"].items())
    yield from others
    if incident := d["in_incident"]:
        span = f"{count_of(incident['alarms'], 'alarm')} from {incident['start']} to {incident['end']}"
        yield (
            "Incident",
            f"{incident['incident']} ({incident['entity']}), {'open' if incident['open'] else 'closed'}: {span}.",
        )
    verdicts = [f"{_VERDICTS[v['label']]} ({v['from']}, {v['at']})" for v in d["verdicts"]]
    yield "Label", ", then ".join(verdicts) or "None yet."
