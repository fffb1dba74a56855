"""A stream's entities as the ledger keeps them, and what people's actions do to them."""

from collections.abc import Iterator

from cppcoad.names import fold
from cppcoad.series.fleet.fleet import Fleet
from cppcoad.series.fleet.roster import Roster
from cppcoad.series.model import SeriesModel
from cppcoad.series.past import Fetch, Pasts
from tasks.ledger.entities.pasts import ROSTER, StoredPasts, without_past
from tasks.ledger.ledger import Writer
from tasks.ledger.records.incidents import ActionRecord


class LedgerFleet(Fleet):
    """Serves one transaction. It reads each past once, and writes it once."""

    def __init__(self, writer: Writer, model: SeriesModel, limit: int) -> None:
        self._writer, self._stored = writer, StoredPasts(writer, model.scopes)
        pasts = Pasts(model, limit, self._stored.fetch, writer.state.entities)
        super().__init__(model, pasts, roster_from(self._stored.fetch, model), self._stored.drop)

    def save(self) -> None:
        self._stored.save(dumps_of(self))
        known = self.pasts.count - self._stored.counted_elsewhere
        self._writer.state.entities = known if self.roster is None else len(self.roster)


def dumps_of(fleet: Fleet) -> Iterator[tuple[str, bytes]]:
    yield from fleet.pasts.dumps()
    if fleet.roster is not None:
        yield ROSTER, fleet.roster.dump()


def roster_from(fetch: Fetch, model: SeriesModel) -> Roster | None:
    if not model.algorithm.follows_faults:
        return None
    return Roster.load(content) if (content := dict(fetch([ROSTER])).get(ROSTER)) else Roster()


def apply_action(fleet: Fleet, action: ActionRecord) -> None:
    key = action["key"]
    if action["action"] == "rename":
        fleet.rename(key, fold(action["to"]), action["to"], action["moves_past"])
    elif action["action"] == "retire":
        fleet.retire(key)
    elif "series" in action:
        fleet.accept(key, action["series"])
    else:
        fleet.accept_silence(key)


def store_action(writer: Writer, model: SeriesModel, limit: int, action: ActionRecord) -> None:
    keys, count = [action["key"], *([fold(action["to"])] if "to" in action else [])], writer.state.entities
    fleet, lacking = LedgerFleet(writer, model, limit), without_past(writer, model.scopes, keys)
    apply_action(fleet, action)
    fleet.save()
    if fleet.roster is None:
        writer.state.entities = count + len(lacking) - len(without_past(writer, model.scopes, keys))
