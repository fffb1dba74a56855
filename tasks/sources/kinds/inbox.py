"""An inbox: a folder, on a disk or at a URL. A batch moves to `done/` once it is committed."""

from collections import deque
from contextlib import suppress
from functools import cached_property
from typing import Any

from configs.settings import is_url
from tasks.base.locations import downloads_folder
from tasks.sources.local_inbox import LocalInbox
from tasks.sources.protocol import Delivery, FileDelivery, Request, Source, SourceMissingError
from tasks.sources.remote_inbox import RemoteInbox


class InboxSource(Source):
    _ready: deque[str] | None = None

    @cached_property
    def _inbox(self) -> LocalInbox | RemoteInbox:
        if not is_url(self.location):
            return LocalInbox(self.settings.path(self.location), self.setting)
        scratch = downloads_folder(self.settings, self.settings.stream, self.setting)
        return RemoteInbox(self.location, self.setting, scratch)

    def describe(self) -> dict[str, str]:
        return {"uri": self._inbox.uri}

    def arrivals(self) -> list[float]:
        return self._inbox.arrivals()

    def wait_until_ready(self) -> None:
        with suppress(SourceMissingError):
            self._list_once()

    def fetch(self, cursor: Any, request: Request) -> FileDelivery | None:
        try:
            self._list_once()
        except SourceMissingError:
            # Without its nominal inbox a stream goes on with the pool that it has.
            if self.role == "stream":
                raise
        while self._ready:
            # The name leaves the line only after this call, so that a retry cannot change the batches' order.
            delivery = self._inbox.take(self._ready[0])
            self._ready.popleft()
            if delivery:
                return delivery
        return None

    def acknowledge(self, delivery: Delivery) -> None:
        assert isinstance(delivery, FileDelivery)
        self._inbox.move(delivery, "done")

    def reject(self, delivery: Delivery, reason: str) -> None:
        assert isinstance(delivery, FileDelivery)
        if self.role == "stream":
            self._inbox.remove(delivery)  # The quarantine has a copy.
        else:
            self._inbox.move(delivery, "unreadable", reason)

    def rejected_path(self, delivery: FileDelivery) -> str:
        return f"{self._inbox.uri.rstrip('/')}/unreadable/{delivery.path.name}"

    def set_up(self) -> None:
        self._inbox.create()

    def _list_once(self) -> None:
        """So that a run ends however fast files arrive."""
        if self._ready is None:
            self._ready = deque(self._inbox.ready(self.config.settle_seconds))
