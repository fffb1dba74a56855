"""The server of the user's own Prefect profile, which `prefect cloud login` or `prefect config set` has written."""

import os
from functools import cache
from pathlib import Path

from configs.loading import without_secrets
from cppcoad.log import log

_PROJECT_FILES = ("prefect.toml", "pyproject.toml", ".env")
_PROBE_SECONDS = 4


def profiles_file() -> Path:
    """Ask before PREFECT_HOME is pointed at the workspace."""
    home = Path(os.environ.get("PREFECT_HOME") or "~/.prefect")
    return Path(os.environ.get("PREFECT_PROFILES_PATH") or home / "profiles.toml").expanduser()


@cache
def profile_api_url() -> str | None:
    """None if it names no server, or one that is silent: a profile that was left behind must not stop detection."""
    # Without any of these files, Prefect need not be imported before the embedded server starts.
    if not any(path.is_file() for path in (profiles_file(), *map(Path, _PROJECT_FILES))):
        return None
    from prefect.settings import PREFECT_API_REQUEST_TIMEOUT, PREFECT_CLIENT_MAX_RETRIES, Settings, temporary_settings

    url = Settings().api.url
    # By default the client spends many minutes on a host that drops packets.
    with temporary_settings({PREFECT_CLIENT_MAX_RETRIES: 0, PREFECT_API_REQUEST_TIMEOUT: _PROBE_SECONDS}):
        if url is None or api_answers(url):
            return url
    log.warning(
        f"The server of your Prefect profile, {without_secrets(url)}, does not answer, so the workspace's own is used."
    )
    return None


def api_answers(url: str) -> bool:
    """Through Prefect's client, which has the profile's key and certificates."""
    from prefect import get_client
    from prefect.settings import PREFECT_API_URL, temporary_settings

    with temporary_settings({PREFECT_API_URL: url}), get_client(sync_client=True) as client:
        return client.api_healthcheck() is None
