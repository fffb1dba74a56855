"""Settings as YAML, with comments."""

import json
import textwrap
from collections.abc import Iterator
from typing import Any

import yaml

_COMMENTS = {
    "data.history": "a file, a folder or a pattern; retraining reads it again",
    "data.normal": "every other label is an anomaly",
    "data.missing_values": "among numbers, flags, times and labels, these mean that the value is missing",
    "model.score": "recommended, auto, a shipped scorer's name, column:NAME or an import path",
    "model.split": "how the history's rows are shared among scorer, twin and calibration",
    "model.range_guard": "a row far outside the nominal range gets the top score",
    "detection.method": "c-pp-screen asks for real data far less often than c-pp-coad",
    "detection.rule": "bh holds the plain share of false alarms; lord holds sFDR, its smoothed form",
    "detection.alpha": "the target for that false discovery rate, and for triage",
    "detection.delta": "the memory of sFDR: about 1 / (1 - delta) rows",
    "calibration.mode": "fresh has the proof under lord, and needs a steady supply of nominal rows",
    "series.enabled": "judge each row by the past of its own series, not against a calibration pool",
    "series.algorithm": "the version of the method for series; a change takes effect with the next model",
    "series.timezone": "whose clocks the daily pattern follows; keep UTC for times without a zone",
    "series.margin": "a higher one opens fewer incidents; `cppcoad evaluate` compares several",
    "incidents.gap": "alarms that lie closer together than this make one incident",
    "incidents.accept_after": "a fault that has lasted this long becomes the new normal",
    "incidents.silent_after": "an entity is silent after so many of its usual intervals; null for never",
    "checks.on_failure": "decide rows that fail a check, without a guarantee; quarantine holds their batch back",
    "review.learn": "training learns from verdicts, and spot checks refresh the pool",
    "triage.enabled": "hold back alarms like those found false, once verdicts show more of them than alpha",
    "sources.stream.inbox": "where `cppcoad detect` and `cppcoad serve` look for batches",
}


def settings_yaml(values: dict[str, Any], notes: dict[str, list[str]]) -> str:
    """`notes` are paragraphs to put above a setting, by its dotted name."""
    return "\n".join([*_lines(values, notes), ""])


def _lines(values: dict[str, Any], notes: dict[str, list[str]], trail: tuple[str, ...] = ()) -> Iterator[str]:
    indent = "  " * len(trail)
    for name, value in values.items():
        key = ".".join((*trail, name))
        if not trail and name != "format":
            yield ""
        for note in notes.get(key, ()):
            plain = "".join(char if char.isprintable() else " " for char in note)
            yield from textwrap.wrap(plain, 100, initial_indent=f"{indent}# ", subsequent_indent=f"{indent}# ")
        if isinstance(value, dict) and value and key != "model.params":
            yield f"{indent}{_text(name)}:"
            yield from _lines(value, notes, (*trail, name))
        else:
            typed = trail[:2] == ("model", "params") or key == "model.params"
            shown = json.dumps(value) if typed else _text(value)
            yield f"{indent}{_text(name)}: {shown}" + (f"  # {_COMMENTS[key]}" if key in _COMMENTS else "")


def _text(value: Any) -> str:
    """YAML for one value. Our loader keeps scalars as text, so a number from --set needs no quotes."""
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_text, value))}]"
    if not isinstance(value, str):
        return json.dumps(value)
    if value and value != "null" and value[0].isalnum() and all(char.isalnum() or char in "_./-" for char in value):
        return value
    return yaml.safe_dump(value, default_style='"', allow_unicode=True, width=10**9).strip()
