"""Posting one alert, and what the webhook's answer means."""

import time
from contextlib import suppress
from datetime import UTC
from email.utils import parsedate_to_datetime
from typing import NamedTuple

from configs.loading import with_secrets
from configs.settings import Settings
from tasks.base.errors import ServiceError
from tasks.ledger.wording.output import strict_json
from tasks.operations.alerts.messages import Alert, for_slack, link_of

_BUSY = {408, 425, 429, 502, 503, 504}
_WRONG_ADDRESS = {401, 403, 404, 405, 407, 410}
_LONGEST_WAIT = 86400


class WebhookError(ServiceError):
    """The webhook did not take a message. It is sent again later."""


class Answer(NamedTuple):
    status: int | None
    """None if the webhook was not reached."""
    text: str
    retry_after: float | None = None

    @property
    def accepted(self) -> bool:
        return self.status is not None and 200 <= self.status < 300

    @property
    def busy(self) -> bool:
        """It says nothing about this message."""
        return self.status is None or self.status in _BUSY or self.retry_after is not None

    @property
    def refuses_message(self) -> bool:
        """The same message would get the same answer, and another might not."""
        return not self.busy and self.status in range(400, 500) and self.status not in _WRONG_ADDRESS


def post(settings: Settings, alert: Alert) -> Answer:
    import httpx

    url = with_secrets(settings.alerts.webhook or "", "alerts.webhook")
    link = link_of(settings, alert)
    content = strict_json(for_slack(alert, link) if settings.alerts.format == "slack" else {**alert, "link": link})
    headers = {"Content-Type": "application/json", "Idempotency-Key": alert["id"]}
    # A webhook's URL is its secret, so no error may quote it, nor the answer's body, which might.
    try:
        with httpx.stream("POST", url, content=content, headers=headers, timeout=10) as response:
            status, wait = response.status_code, _seconds_to_wait(response.headers.get("Retry-After", ""))
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        return Answer(None, f"The webhook cannot be reached ({type(error).__name__}).")
    return Answer(status, f"The webhook answered with status {status}.", wait)


def _seconds_to_wait(header: str) -> float | None:
    """`Retry-After` is a count of seconds, or a date.

    >>> _seconds_to_wait("120"), _seconds_to_wait("Sun, 06 Nov 1994 08:49:37 GMT"), _seconds_to_wait("soon")
    (120.0, 0, None)
    """
    if header.strip().isdecimal():
        return min(float(header), _LONGEST_WAIT)
    with suppress(ValueError, OverflowError):
        moment = parsedate_to_datetime(header)
        seconds = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() - time.time()
        return min(max(0, seconds), _LONGEST_WAIT)
    return None
