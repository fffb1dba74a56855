"""The code and requirements that let a registered model load where neither cppcoad nor the user's project is."""

import io
import json
import re
import shutil
import sys
import zipfile
from dataclasses import dataclass, field
from pathlib import Path

import cppcoad
import data_checks
from configs.settings import Settings
from tasks.base.user_code import expose_user_modules, is_import_path
from tasks.models.mlflow.registry.distributions import Distribution, Installed, pin
from tasks.models.mlflow.registry.imports import imported_names, modules_along

_OUR_PACKAGES = {package.__name__: Path(package.__path__[0]) for package in (cppcoad, data_checks)}
# What `data_checks.registered` and the model's own file import, and the distribution of each.
_REQUIRED = {
    "charset_normalizer": "charset-normalizer",
    "mlflow": "mlflow",
    "numpy": "numpy",
    "openpyxl": "openpyxl",
    "pandas": "pandas",
    "pyarrow": "pyarrow",
    "scipy": "scipy",
    "sklearn": "scikit-learn",
    "threadpoolctl": "threadpoolctl",
}
_PRESENT = {*_OUR_PACKAGES, *_REQUIRED, *sys.stdlib_module_names, "__main__"}


@dataclass
class ModelCode:
    """`files` are the user's, by their path in the model's code folder. `distributions` come from an index."""

    files: dict[str, Path] = field(default_factory=dict)
    distributions: set[str] = field(default_factory=lambda: set(_REQUIRED.values()))

    @property
    def requirements(self) -> list[str]:
        return [pin(name) for name in sorted(self.distributions)]

    @property
    def user_modules(self) -> list[str]:
        return sorted(filter(str.isidentifier, {re.sub(r"/.*|\.[^/]*$", "", path) for path in self.files}))

    def code_paths(self, scratch: Path) -> list[str]:
        """MLflow copies folders whole, so the user's files are first gathered in `scratch`."""
        for path, source in self.files.items():
            (scratch / path).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, scratch / path)
        return [str(path) for path in (*_OUR_PACKAGES.values(), *scratch.glob("*"))]


def model_code(settings: Settings, bundle: bytes) -> ModelCode:
    """Only files that are imported come along: the folder of the settings also holds data and secrets."""
    expose_user_modules(settings)
    stored = _stored_modules(bundle)
    collector = _Collector()
    collector.follow(stored | _named_modules(settings))
    if stored:
        collector.code.distributions.add("skops")
    return collector.code


class _Collector:
    def __init__(self) -> None:
        self.code = ModelCode()
        self._installed = Installed()
        self._modules: set[str] = set()
        self._distributions = {"cppcoad"}

    def follow(self, names: set[str]) -> None:
        waiting = list(names)
        while waiting:
            if (name := waiting.pop()).partition(".")[0] in _PRESENT:
                continue
            for module, file in modules_along(name):
                if module not in self._modules:
                    self._modules.add(module)
                    waiting += self._add_module(module, file)

    def _add_module(self, module: str, file: Path) -> set[str]:
        """Returns the imports that are to be followed from it."""
        is_package = file.name.startswith("__init__.")
        package = module if is_package else module.rpartition(".")[0]
        # Named for the module, not the file, since a user's `tasks.py` is imported as `user_tasks`.
        path = module.replace(".", "/") + ("/__init__" if is_package else "") + "".join(file.suffixes)
        if owner := self._installed.owner(file, path):
            self._add_distribution(owner)
            if owner.is_from_index:
                return set()
        self.code.files[path] = file
        return imported_names(file, package) if file.suffix == ".py" else set()

    def _add_distribution(self, distribution: Distribution) -> None:
        if distribution.name in self._distributions:
            return
        self._distributions.add(distribution.name)
        if distribution.is_from_index:
            self.code.distributions.add(distribution.name)
        elif distribution.name not in self.code.distributions:
            self.code.files |= distribution.files()
            # An editable one is a whole project, of which the scorer needs only what it imports.
            for name in () if distribution.editable_folder else distribution.requires():
                if required := self._installed.named(name):
                    self._add_distribution(required)


def _stored_modules(bundle: bytes) -> set[str]:
    """The modules that loading the scorer imports. The settings may have moved on since it was trained."""
    with zipfile.ZipFile(io.BytesIO(bundle)) as archive:
        if "scorers.skops" not in archive.namelist():
            return set()
        with zipfile.ZipFile(io.BytesIO(archive.read("scorers.skops"))) as scorers:
            schema = scorers.read("schema.json")
    return set(map(json.loads, set(re.findall(rb'"(?:__module__|module_path)": ("[^"]+")', schema))))


def _named_modules(settings: Settings) -> set[str]:
    score, twin = settings.model.score, settings.model.twin
    named = [text for text in (score, twin) if is_import_path(text) and not text.startswith("column:")]
    names = {text.replace(":", ".") for text in named if not settings.path(text).is_file()}
    # A user's namesake of one of our packages was imported under an alias.
    return {f"user_{name}" if f"user_{name.partition('.')[0]}" in sys.modules else name for name in names}
