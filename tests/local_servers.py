"""Real servers on loopback that can be stopped and started again: PostgreSQL, MLflow, Prometheus and S3."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import httpx


class LocalServer:
    """Subclasses give `command` and `answers`."""

    crash_signal, user = signal.SIGKILL, None

    def __init__(self, folder):
        folder.mkdir()
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self.folder, self.url, self.environment = folder, f"http://127.0.0.1:{self.port}", dict(os.environ)

    def start(self):
        log = self.folder / "server.log"
        with log.open("a") as sink:
            options = {"cwd": self.folder, "env": self.environment, "user": self.user, "start_new_session": True}
            self.process = subprocess.Popen(self.command(), stdout=sink, stderr=sink, **options)
        deadline = time.monotonic() + 300
        try:
            while not self.answers():
                assert self.process.poll() is None and time.monotonic() < deadline, log.read_text()
                time.sleep(0.2)
        except BaseException:
            self.stop()
            raise
        return self

    def stop(self, *_):
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, self.crash_signal)
        self.process.wait()

    def _gets(self, route):
        with suppress(httpx.HTTPError):
            return httpx.get(self.url + route, trust_env=False).is_success
        return False

    __enter__, __exit__ = start, stop


class Postgres(LocalServer):
    crash_signal = signal.SIGQUIT

    def __init__(self, folder):
        super().__init__(folder)
        initdb = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
        self.tools = Path(initdb).resolve().parent
        if os.geteuid() == 0:  # It refuses to run as root.
            self.user = "postgres"
            shutil.chown(folder, self.user)
        command = [self.tools / "initdb", "data", "--auth=trust", "--username=postgres", "-E", "UTF8", "--no-sync"]
        subprocess.run(command, cwd=folder, user=self.user, check=True, capture_output=True)

    def database(self, name):
        subprocess.run([self.tools / "createdb", *self._address(), name], check=True)
        return f"postgresql://postgres@127.0.0.1:{self.port}/{name}"

    def command(self):
        return [self.tools / "postgres", "-D", "data", "-h", "127.0.0.1", "-p", str(self.port), "-k", ""]

    def answers(self):
        return subprocess.run([self.tools / "pg_isready", "-q", *self._address()]).returncode == 0

    def _address(self):
        return ["-h", "127.0.0.1", "-p", str(self.port), "-U", "postgres"]


class Mlflow(LocalServer):
    def command(self):
        self.environment |= {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", "MLFLOW_DISABLE_TELEMETRY": "true"}
        store = ["--backend-store-uri", f"sqlite:///{self.folder}/mlflow.db", "--artifacts-destination", "artifacts"]
        return [sys.executable, "-m", "mlflow", "server", *store, "--workers", "1", "--port", str(self.port)]

    def answers(self):
        return self._gets("/health")


class Prometheus(LocalServer):
    def __init__(self, folder, metrics_url):
        super().__init__(folder)
        job = {"job_name": "cppcoad", "static_configs": [{"targets": [httpx.URL(metrics_url).netloc.decode()]}]}
        (folder / "prometheus.yml").write_text(
            json.dumps({"global": {"scrape_interval": "5s"}, "scrape_configs": [job]})
        )

    def command(self):
        files = ["--config.file=prometheus.yml", "--storage.tsdb.path=data"]
        return ["prometheus", *files, f"--web.listen-address=127.0.0.1:{self.port}"]

    def answers(self):
        return self._gets("/-/ready")

    def query(self, expression):
        """The value of each series that it selects."""
        answer = httpx.get(f"{self.url}/api/v1/query", params={"query": expression}, timeout=60, trust_env=False)
        return [float(series["value"][1]) for series in answer.raise_for_status().json()["data"]["result"]]


class S3(LocalServer):
    """SeaweedFS. `client_environment` points a client at it, and at nothing else."""

    def __init__(self, folder):
        super().__init__(folder)
        keys = {"accessKey": "tester", "secretKey": "not-a-secret"}
        identity = {"name": "tester", "credentials": [keys], "actions": ["Admin", "Read", "Write", "List"]}
        (folder / "s3.json").write_text(json.dumps({"identities": [identity]}))
        self.client_environment = {
            "AWS_ENDPOINT_URL": self.url,
            "AWS_ACCESS_KEY_ID": keys["accessKey"],
            "AWS_SECRET_ACCESS_KEY": keys["secretKey"],
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "NO_PROXY": "127.0.0.1",
        }
        names = [f"{part}.port{kind}" for part in ("master", "volume", "filer") for kind in ("", ".grpc")]
        with ExitStack() as held:
            probes = {
                name: held.enter_context(socket.create_server(("127.0.0.1", 0))) for name in [*names, "s3.port.grpc"]
            }
            self.ports = {name: probe.getsockname()[1] for name, probe in probes.items()} | {"s3.port": self.port}

    def command(self):
        options = self.ports | {"ip": "127.0.0.1", "ip.bind": "127.0.0.1", "dir": self.folder, "s3.config": "s3.json"}
        options |= {"s3.port.iceberg": 0, "master.telemetry": "false", "master.volumeSizeLimitMB": 16}
        options |= {"volume.max": 100, "volume.minFreeSpace": 0, "master.electionTimeout": "1s"}
        options |= {"filer.localSocket": "filer.sock", "s3.localSocket": "s3.sock"}
        return ["weed", "server", "-s3", *(f"-{name}={value}" for name, value in options.items())]

    def answers(self):
        return self._gets("/healthz")
