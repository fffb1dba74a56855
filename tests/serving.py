"""`cppcoad serve` as a process of its own."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import psutil

CPPCOAD = Path(sys.executable).with_name("cppcoad")
PATIENCE = 400


class Serving:
    def __init__(self, project, environment):
        self.out, self.err = project.folder / "serve.out", project.folder / "serve.err"
        overrides = ("serve.port=0", "serve.prefect_port=0", "serve.mlflow_port=0", *project.overrides)
        with self.out.open("w") as out, self.err.open("w") as err:
            self.process = subprocess.Popen(
                [CPPCOAD, "serve", "--json", *(f"--set={override}" for override in overrides)],
                cwd=project.folder,
                stdout=out,
                stderr=err,
                env={name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"} | environment,
            )
        self.family = {psutil.Process(self.process.pid)}

    @property
    def told(self):
        return self.err.read_text()

    @property
    def addresses(self):
        self.until(lambda: self.out.read_text().endswith("}\n"))
        return json.loads(self.out.read_text())

    def living(self):
        """Every descendant that was ever seen, and that still runs."""
        living = []
        for process in list(self.family):
            with suppress(psutil.NoSuchProcess):
                self.family.update(process.children(recursive=True))
        for process in self.family:
            with suppress(psutil.NoSuchProcess):
                living += [process] if process.is_running() and process.status() != psutil.STATUS_ZOMBIE else []
        return living

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not (result := condition()):
            assert self.living() and time.monotonic() < deadline, self.told
            time.sleep(0.5)
        return result

    def ask(self, route, **query):
        return httpx.post(f"{self.addresses['prefect_api']}/{route}", json=query, timeout=60).raise_for_status().json()

    def runs(self, state):
        return self.ask("flow_runs/filter", flow_runs={"state": {"type": {"any_": [state]}}})

    def ended(self):
        """The exit code, once nothing is left."""
        self.living()
        code = self.process.wait(PATIENCE)
        assert psutil.wait_procs(self.living(), timeout=2)[1] == [] or not self.living()
        assert "Traceback" not in self.told
        return code

    def cut_power(self):
        for number in (signal.SIGSTOP, signal.SIGKILL):
            for process in self.living():
                with suppress(psutil.NoSuchProcess):
                    process.send_signal(number)
        self.process.wait()


@contextmanager
def serving(project, **environment):
    served = Serving(project, environment)
    try:
        yield served
    finally:
        served.cut_power()
