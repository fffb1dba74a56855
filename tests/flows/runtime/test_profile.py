"""A user's Prefect profile, in a new process: Prefect reads it once, as it is imported."""

import os
import socket
import subprocess
import sys

import pytest

ASK = """
import logging, pathlib
from configs.loading import build_settings
from flows.runtime.orchestrator import given_api_url, prepare_prefect
settings = build_settings({}, pathlib.Path("cppcoad.yaml").absolute())
logging.getLogger("cppcoad").addHandler(logging.StreamHandler())
prepare_prefect(settings)
print(given_api_url(settings))
"""


@pytest.fixture
def ask(tmp_path):
    def with_profile(url, **environment):
        (tmp_path / ".prefect").mkdir()
        profile = f'active = "team"\n[profiles.team]\nPREFECT_API_URL = "{url}"\n'
        (tmp_path / ".prefect" / "profiles.toml").write_text(profile)
        environment |= {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
        environment["HOME"] = str(tmp_path)
        return subprocess.run(
            [sys.executable, "-c", ASK], cwd=tmp_path, env=environment, capture_output=True, text=True
        )

    return with_profile


def test_the_active_profiles_server_is_used(ask, prefect_url):
    assert ask(prefect_url).stdout.strip() == prefect_url


def test_the_environment_comes_before_the_profile(ask, prefect_url):
    assert ask(prefect_url, PREFECT_API_URL=f"{prefect_url}/").stdout.strip() == f"{prefect_url}/"


def test_a_profile_whose_server_is_silent_is_passed_over_with_a_warning(ask):
    with socket.create_server(("127.0.0.1", 0)) as port:
        answer = ask(f"http://127.0.0.1:{port.getsockname()[1]}/api")
    assert answer.stdout.strip() == "None"
    assert "does not answer, so the workspace's own is used" in answer.stderr
