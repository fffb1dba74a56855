"""Finding the source that the settings name. Each kind is the module of its name in `kinds/`."""

from importlib import import_module

from configs.settings import Settings
from cppcoad.errors import CppcoadError
from tasks.sources.protocol import Source, SourceRole


def open_source(settings: Settings, role: SourceRole) -> Source | None:
    """None if the settings name no source. Nothing is contacted until the first fetch."""
    kind = getattr(settings.sources, role).kind
    return None if kind is None else source_class(kind)(settings, role)


def fills_on_demand(settings: Settings) -> bool:
    """Whether the nominal source supplies whatever the pool lacks, so that the pool is never short."""
    kind = settings.sources.nominal.kind
    return kind is not None and source_class(kind).fills_on_demand


def source_class(kind: str) -> type[Source]:
    module = import_module(f"tasks.sources.kinds.{kind}")
    classes = (each for each in vars(module).values() if isinstance(each, type) and issubclass(each, Source))
    found = [each for each in classes if each.__module__ == module.__name__]
    if len(found) != 1:
        raise CppcoadError(f"{module.__name__} must define one subclass of Source; it defines {len(found)}.")
    return found[0]
