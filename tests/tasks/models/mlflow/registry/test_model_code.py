"""Which files a model carries, and which distributions it pins."""

import json
import sys
from importlib.metadata import version

import pytest

from configs.loading import build_settings
from tasks.models.mlflow.registry.model_code import model_code


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def install(site, name, files, origin=None, requires=(), installer="pip", release="1.0"):
    """Lays out a distribution as an installer does."""
    info = f"{name}-{release}.dist-info"
    fields = [f"Name: {name}", f"Version: {release}", *(f"Requires-Dist: {each}" for each in requires)]
    files = files | {f"{info}/METADATA": "\n".join(fields), f"{info}/INSTALLER": f"{installer}\n"}
    if origin:
        files[f"{info}/direct_url.json"] = json.dumps(origin)
    write(site, files | {f"{info}/RECORD": "".join(f"{path},,\n" for path in files)})
    if str(site) not in sys.path:
        sys.path.append(str(site))


@pytest.fixture
def code_of(trained, tmp_path):
    (bundle,) = trained.settings.home.glob("models/*")

    def collect(files, **model):
        write(tmp_path / "project", files)
        return model_code(build_settings({"model": model}, tmp_path / "project" / "cppcoad.yaml"), bundle.read_bytes())

    return collect


@pytest.mark.parametrize("score", ["forest", "column:load", "sklearn.ensemble.IsolationForest"])
def test_a_scorer_that_is_not_the_users_adds_no_file(code_of, score):
    code = code_of({"column.py": "", "rows.py": "", "rows.csv": ""}, score=score, twin="rows.csv")
    assert not code.files and f"scikit-learn=={version('scikit-learn')}" in code.requirements


def test_imports_are_followed_in_each_form_and_no_further(code_of):
    scorer = """\
import importlib, json, plant.lines.first as first
from typing import TYPE_CHECKING
from plant import *
try:
    import not_installed
    from . import outside_a_package
except ImportError:
    import unparsable
if TYPE_CHECKING:
    import unused
def score(rows):
    import yaml
    return importlib.import_module("by_name")
if __name__ == "__main__":
    import pytest, unused
"""
    needed = {
        "scorer.py": scorer,
        "plant/__init__.py": "from . import units",
        "plant/units.py": "import scorer",
        "plant/lines/first.py": "from ..limits import TOP",
        "plant/limits.py": "",
        "by_name.py": "",
        "unparsable.py": "print 'old'",
        "simulator.py": "",
    }
    others = {"unused.py": "", "plant/unused.py": "", "plant/rows.csv": "", "json.py": ""}
    code = code_of(needed | others, score="scorer:score", twin="simulator:draw")
    assert set(code.files) == set(needed)
    assert code.user_modules == ["by_name", "plant", "scorer", "simulator", "unparsable"]
    assert "pyyaml" in code.distributions and "pytest" not in code.distributions


def test_a_package_with_the_name_of_ours_is_carried_under_its_alias(code_of):
    files = {"tasks/scoring.py": "from .units import METRE", "tasks/units.py": "", "tasks/unused.py": ""}
    assert set(code_of(files, score="tasks.scoring:score").files) == {"user_tasks/scoring.py", "user_tasks/units.py"}


def test_a_distribution_from_an_index_is_pinned_and_not_copied(code_of, tmp_path):
    site = tmp_path / "site-packages"
    install(site, "Acme_Maths", {"acme/maths.py": ""}, release="2.1+cpu")
    install(site, "acme_plots", {"acme/plots.py": ""})
    install(site, "forged", {"forged.py": ""}, {"url": "file:///build", "dir_info": {}}, installer="conda")
    code = code_of({"scorer.py": "from acme import maths\nimport forged"}, score="scorer:score")
    assert set(code.files) == {"scorer.py"} and "acme-plots" not in code.distributions
    assert {"acme-maths==2.1", "forged==1.0"} <= set(code.requirements)


def test_a_distribution_from_a_file_is_copied_whole_and_its_dependencies_are_pinned(code_of, tmp_path):
    files = {"inhouse/__init__.py": "import yaml", "inhouse/table.json": "{}"}
    requires = ["Humanize>=4", "cppcoad", "pytest; extra == 'dev'", "absent; os_name == 'nt'"]
    origin = {"url": "file:///wheels/inhouse.whl", "archive_info": {}}
    install(tmp_path / "site-packages", "inhouse", files, origin, requires)
    code = code_of({}, score="inhouse:score")
    assert set(code.files) == {*files, "inhouse-1.0.dist-info/METADATA"} and code.user_modules == ["inhouse"]
    assert code.distributions - code_of({}).distributions == {"humanize", "pyyaml"}


def test_of_an_editable_distribution_only_imported_files_are_copied(code_of, tmp_path):
    checkout = tmp_path / "checkout"
    write(checkout, {"src/lab/__init__.py": "", "src/lab/.env": "", "src/lab.egg-info/top_level.txt": "lab"})
    sys.path.append(str(checkout / "src"))
    origin = {"url": checkout.as_uri(), "dir_info": {"editable": True}}
    install(tmp_path / "site-packages", "lab", {"lab.pth": str(checkout / "src")}, origin, ["prefect"])
    code = code_of({}, score="lab:score")
    assert set(code.files) == {"lab/__init__.py", "lab-1.0.dist-info/METADATA"}
    assert code.distributions == code_of({}).distributions
