"""A project with a scorer of its own, and what its served model must answer.

`.ci/check-model` runs this file, to serve the model from an environment built from its requirements alone.
"""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

import httpx
import numpy as np
import pandas as pd

from tests.samples import SETTINGS, Project, sample_rows

OWN_SCORER = ("model.score=site_scoring.distance:Distance", "model.params={}")
OWN_CODE = {
    "site_scoring/__init__.py": "",
    "site_scoring/distance.py": """\
from .weights import PORTS

class Distance:
    needs_anomalies = False

    def fit(self, rows, is_anomaly, seed):
        fitted = Distance()
        fitted.centre = float(rows.frame["load"].mean())
        return fitted

    def anomaly_score(self, rows):
        from site_units import in_seconds

        frame = rows.frame
        ports = frame["port"].astype(object).map(PORTS).fillna(0).astype(float)
        return (frame["load"] - self.centre).abs() + in_seconds(frame["delay"]) + frame["errors"] / 10 + ports
""",
    "site_scoring/weights.py": "PORTS = {'007': 0.25, '7': 0.5, 'None': 0.75}\n",
    "site_units.py": "import humanize\n\ndef in_seconds(delay):\n    return delay / 2\n",
    "site_scoring/passwords.py": "PASSWORD = 'hunter2'\n",
    ".env": "PASSWORD=hunter2\n",
}


def awkward_rows(count, seed):
    """pandas would read the port 007 as 7, and the port None and the context NA as missing."""
    rows = sample_rows(count, seed)
    return rows.replace({"protocol": {"udp": "NA"}, "port": {"web": "007", "mail": "7", "other": "None"}})


def train_own_scorer(folder, command):
    """The project, some rows, and the context and score that the pipeline gave each."""
    for name, text in {"cppcoad.yaml": SETTINGS, **OWN_CODE}.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    project = Project(folder, command, OWN_SCORER)
    project.write("history/first.csv", awkward_rows(3000, seed=0))
    outcome = project.run("train")
    assert outcome.exit_code == 0, outcome.stderr
    rows = awkward_rows(200, seed=1)
    rows.loc[0, "protocol"], rows.loc[1, "port"] = "unseen", "unseen"
    rows.loc[2, ["load", "secure", "port"]] = None
    project.decide(rows)
    return project, rows, project.decisions()[["context", "score"]]


@contextmanager
def serving(project, environment, cwd, **variables):
    """Yields the URL of `mlflow models serve`, run from the virtual environment in this folder."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    tools = Path(environment, "bin")
    variables |= {
        "PATH": f"{tools}{os.pathsep}{os.defpath}",
        "MLFLOW_TRACKING_URI": f"sqlite:///{project.settings.home}/mlflow/mlflow.db",
        "MLFLOW_DISABLE_TELEMETRY": "true",
        "MLFLOW_MODEL_CATALOG_URI": "",
        "TMPDIR": str(cwd),
    }
    command = [tools / "mlflow", "models", "serve", "-m", "models:/cppcoad-default@champion", "--env-manager", "local"]
    url, log = f"http://127.0.0.1:{port}", Path(cwd, "server.log")
    with log.open("w") as output:
        server = subprocess.Popen(
            [*command, "--port", str(port)], cwd=cwd, env=variables, stdout=output, stderr=output, process_group=0
        )
    try:
        deadline = time.monotonic() + 180
        while not _answers(f"{url}/ping"):
            assert server.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.2)
        yield f"{url}/invocations"
    finally:
        with suppress(ProcessLookupError):
            os.killpg(server.pid, signal.SIGKILL)
        server.wait()


def _answers(url):
    try:
        return httpx.get(url, trust_env=False).is_success
    except httpx.TransportError:
        return False


def post(url, body):
    """Text is sent as CSV, and anything else as JSON."""
    sent = {"content": body, "headers": {"Content-Type": "text/csv"}} if isinstance(body, str) else {"json": body}
    return httpx.post(url, timeout=60, trust_env=False, **sent)


def request_bodies(rows):
    cells = rows.astype(object).replace({np.nan: None})
    return {
        "csv": rows.to_csv(index=False),
        "csv from Excel": "\ufeff" + rows.drop(columns="id").to_csv(index=False, lineterminator="\r\n"),
        "dataframe_records": {"dataframe_records": cells.to_dict("records")},
        "dataframe_split": {"dataframe_split": cells.to_dict("split", index=False)},
        "inputs": {"inputs": cells.to_dict("list")},
        "instances": {"instances": cells.to_dict("records")},
    }


def assert_scores(url, body, expected):
    response = post(url, body)
    assert response.status_code == 200, response.text
    found = pd.DataFrame(response.json()["predictions"])
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, check_exact=True)


def check_in_clean_environment(uv, scratch):
    def cppcoad(*arguments, cwd):
        done = subprocess.run([Path(sys.prefix, "bin", "cppcoad"), *arguments], cwd=cwd, capture_output=True, text=True)
        return SimpleNamespace(exit_code=done.returncode, stderr=done.stderr)

    project, rows, expected = train_own_scorer(scratch / "project", cppcoad)
    (requirements,) = project.settings.home.glob("mlflow/artifacts/*/artifacts/model/requirements.txt")
    environment = scratch / "venv"
    subprocess.run([uv, "venv", "--quiet", "--python", sys.executable, environment], check=True)
    subprocess.run([uv, "pip", "install", "--quiet", "--python", environment, "-r", requirements], check=True)
    with serving(project, environment, cwd=scratch) as url:
        for body in request_bodies(rows).values():
            assert_scores(url, body, expected)
    print("Served JSON and CSV as the pipeline scores them, with only:", *requirements.read_text().split())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        check_in_clean_environment(sys.argv[1], Path(folder))
