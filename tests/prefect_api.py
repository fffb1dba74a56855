"""What a real Prefect server holds about a flow run, read as its UI reads it."""

import json
import time
from dataclasses import dataclass

import httpx


@dataclass
class FlowRun:
    api: str
    run: dict

    @classmethod
    def latest(cls, api, flow, project):
        runs = _post(api, "flow_runs/filter", flows={"name": {"any_": [flow]}}, sort="START_TIME_DESC")
        return cls(api, next(run for run in runs if run["parameters"]["config"] == str(project.settings.file)))

    def tasks(self, last):
        """Task runs reach the server in the background, so this waits until `last` and all before it have ended."""
        deadline = time.monotonic() + 60
        while True:
            found = _post(self.api, "task_runs/filter", flow_runs=self._filter, sort="EXPECTED_START_TIME_ASC")
            if any(task["name"] == last for task in found) and all(task["end_time"] for task in found):
                return found
            assert time.monotonic() < deadline, [(task["name"], task["state_name"]) for task in found]
            time.sleep(0.2)

    def edges(self, last):
        names = {task["id"]: task["name"] for task in self.tasks(last)}
        nodes = dict(httpx.get(f"{self.api}/flow_runs/{self.run['id']}/graph-v2").raise_for_status().json()["nodes"])
        return {(names[id], names[child["id"]]) for id, node in nodes.items() for child in node["children"]}

    def artifacts(self):
        found = _post(self.api, "artifacts/filter", flow_runs=self._filter)
        return {each["key"]: json.loads(each["data"]) if each["type"] == "table" else each["data"] for each in found}

    @property
    def _filter(self):
        return {"id": {"any_": [self.run["id"]]}}


def _post(api, route, **body):
    return httpx.post(f"{api}/{route}", json=body).raise_for_status().json()
