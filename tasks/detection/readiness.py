"""What must hold before a detection run is worth starting."""

from configs.settings import Settings
from tasks.detection.epochs import require_same_terms
from tasks.ledger.ledger import Ledger
from tasks.registry.versions import champion_number


def require_ready(settings: Settings, ledger: Ledger) -> None:
    """Raise `InputError` if there is no champion, or if the settings would void the running guarantee."""
    with ledger.reading() as view:
        champion_number(view)
        require_same_terms(view, settings)
