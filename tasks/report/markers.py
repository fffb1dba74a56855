"""Changes of champion and new epochs, placed along the charts' axis of steps."""

from dataclasses import dataclass

from tasks.ledger.ledger import View
from tasks.ledger.records.kinds import PROMOTION

_SLOTS = 200
_ROOM_FOR_A_LABEL = 0.12


@dataclass(frozen=True)
class Marker:
    place: float
    label: str


def markers_of(view: View) -> list[Marker]:
    """Changes too close to tell apart share a marker, and crowded markers go without a label."""
    steps = view.state.step
    changes = [(record.body["first_step"], "model", f"v{record.body['to']}") for record in view.records(PROMOTION)]
    changes += [(epoch["first_step"], "epoch", f"epoch {n}") for n, epoch in enumerate(view.state.epochs, start=1)]
    slots: dict[int, tuple[float, dict[str, str]]] = {}
    for step, kind, label in sorted(changes, key=lambda change: change[0]):
        if 1 < step <= steps:
            place = (step - 1) / steps
            slots.setdefault(int(place * _SLOTS), (place, {}))[1][kind] = label
    markers, free_from = [], 0.0
    for place, labels in slots.values():
        has_room = place >= free_from
        markers.append(Marker(place, ", ".join(labels.values()) if has_room else ""))
        if has_room:
            free_from = place + _ROOM_FOR_A_LABEL * len(labels)
    return markers
