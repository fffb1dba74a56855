"""The flows as users import and deploy them."""

import inspect
import os
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import httpx
import pytest

from tests.samples import sample_rows

EXAMPLE = Path(__file__).parents[2] / "examples" / "prefect.yaml"
REQUIRED = inspect.Parameter.empty
PUBLIC = {
    "train": {"config": REQUIRED, "verdicts_of": None},
    "calibrate": {"config": REQUIRED, "holdout": None},
    "promote": {"config": REQUIRED, "version": None, "reason": "it was put to the gate", "force": False, "by": None},
    "retrain": {"config": REQUIRED, "only_calibrate": False},
    "detect": {"config": REQUIRED, "files": None, "resend": False},
    "archive": {"config": REQUIRED},
}


@pytest.mark.parametrize("job", PUBLIC)
def test_a_flow_keeps_its_place_its_name_and_its_parameters(job, prefect_url):
    flow = getattr(import_module(f"flows.{job}"), f"{job}_flow")
    assert flow.name == f"cppcoad-{job}"
    parameters = [(name, each.default) for name, each in inspect.signature(flow.fn).parameters.items()]
    assert parameters[: len(PUBLIC[job])] == list(PUBLIC[job].items())
    assert all(default is not REQUIRED for _, default in parameters[len(PUBLIC[job]) :])
    assert all(f"{name}:" in flow.description for name, _ in parameters)


@pytest.mark.slow
def test_the_example_deploys_and_runs_from_the_entrypoints_of_the_first_release(project, prefect_url, tmp_path):
    def prefect(*arguments):
        environment = os.environ | {"PREFECT_API_URL": prefect_url, "PREFECT_HOME": str(tmp_path / "prefect")}
        command = [sys.executable, "-m", "prefect", "--no-prompt", *arguments]
        done = subprocess.run(command, cwd=project.folder, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr

    (project.folder / "prefect.yaml").write_text(EXAMPLE.read_text().replace("/srv/cells", str(project.folder)))
    project.write("inbox/day1.csv", sample_rows(200, seed=1))
    with httpx.Client(base_url=prefect_url) as api:
        api.post("/work_pools/", json={"name": "cppcoad", "type": "process"}).raise_for_status()
        prefect("deploy", "--all")
        deployed = {
            job: api.get(f"/deployments/name/cppcoad-{job}/cells-{job}").json() for job in ("detect", "retrain")
        }
        for job, deployment in deployed.items():
            assert deployment["entrypoint"] == f"flows.runtime.scheduled.{job}_flow"
            assert deployment["global_concurrency_limit"]["limit"] == 1
        run = api.post(f"/deployments/{deployed['detect']['id']}/create_flow_run", json={}).json()
        prefect("flow-run", "execute", run["id"])
        assert api.get(f"/flow_runs/{run['id']}").json()["state_name"] == "Completed"
    assert len(project.decisions()) == 200
