"""Which installed distribution a file belongs to, and whether an index can supply it."""

import json
import re
from dataclasses import dataclass
from functools import cached_property
from importlib import metadata
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname


def pin(name: str) -> str:
    """Without a local label such as `+cpu`, which public indexes do not have."""
    return f"{name}=={metadata.version(name).partition('+')[0]}"


@dataclass(frozen=True)
class Distribution:
    installed: metadata.Distribution

    @cached_property
    def name(self) -> str:
        return re.sub(r"[-_.]+", "-", self.installed.name).lower()

    @property
    def is_from_index(self) -> bool:
        """Installers record every other origin (PEP 610). Conda records the folder in which it built the package."""
        return self.name != "cppcoad" and (not self._read("direct_url.json") or self._read("INSTALLER") == "conda")

    @cached_property
    def editable_folder(self) -> Path | None:
        origin = json.loads(self._read("direct_url.json") or "{}")
        editable = origin.get("dir_info", {}).get("editable")
        return Path(url2pathname(urlsplit(origin["url"]).path)).resolve() if editable else None

    def has(self, path: str) -> bool:
        """Whether it installed this path. Parsing each RECORD, as `importlib.metadata` does, takes far longer."""
        if record := self._read("RECORD"):
            return f"\n{path}," in f"\n{record}"
        return path.partition("/")[0].removesuffix(".py") in self._read("top_level.txt").split()

    def files(self) -> dict[str, Path]:
        """What it installed, by path. Of its metadata, only what lets it look up its own version."""
        found = {}
        for file in self.installed.files or ():
            if file.parts[0].endswith(".dist-info"):
                wanted = file.name == "METADATA"
            else:
                wanted = self.editable_folder is None and not {"..", "__pycache__"} & set(file.parts)
            if wanted and (source := Path(file.locate())).is_file():
                found[file.as_posix()] = source
        return found

    def requires(self) -> set[str]:
        """The names of its dependencies, without those of its extras."""
        declared = [text for text in self.installed.requires or () if not re.search(r";.*\bextra\b", text)]
        return {re.sub(r"[-_.]+", "-", re.split(r"[^\w.-]", text)[0]).lower() for text in declared}

    def _read(self, name: str) -> str:
        return (self.installed.read_text(name) or "").strip()


class Installed:
    """The distributions of this environment."""

    def __init__(self) -> None:
        self._by_folder: dict[Path, list[Distribution]] = {}

    def owner(self, file: Path, path: str) -> Distribution | None:
        """`path` is the end of `file` that its module's name spells."""
        folder = file.parents[path.count("/")]
        if folder not in self._by_folder:
            # An `.egg-info` beside a project's source says nothing of where the project can be had.
            found = metadata.distributions(path=[str(folder)]) if _holds_installs(folder) else ()
            self._by_folder[folder] = list(map(Distribution, found))
        if owner := next((each for each in self._by_folder[folder] if each.has(path)), None):
            return owner
        return next((each for home, each in self._editable.items() if file.resolve().is_relative_to(home)), None)

    def named(self, name: str) -> Distribution | None:
        return next(map(Distribution, metadata.distributions(name=name)), None)

    @cached_property
    def _editable(self) -> dict[Path, Distribution]:
        """Inner folders first."""
        found = {each.editable_folder: each for each in map(Distribution, metadata.distributions())}
        return {home: found[home] for home in sorted(filter(None, found), reverse=True)}


def _holds_installs(folder: Path) -> bool:
    return folder.name in ("site-packages", "dist-packages") or any(folder.glob("*.dist-info"))
