"""A user's function, named by its import path.

For the stream it is `rows(cursor) -> (rows, cursor)`, or `rows()`, which is called once a run. For nominal rows
it is a `cppcoad.CalibrationSource`.
"""

import inspect
import json
from collections.abc import Callable
from functools import cached_property
from typing import Any

from cppcoad.errors import InputError
from tasks.base.user_code import import_object
from tasks.sources.protocol import Request, RowsDelivery, Source


class CallableSource(Source):
    fills_on_demand = True
    _called = False

    @property
    def has_cursor(self) -> bool:
        return self.role == "stream" and bool(inspect.signature(self._function).parameters)

    def describe(self) -> dict[str, str]:
        return {"callable": self.location}

    def fetch(self, cursor: Any, request: Request) -> RowsDelivery | None:
        if self.role == "nominal":
            from cppcoad.stream.pool import ask_source

            frame = ask_source(self._function, request.context, request.count, request.received)
            return RowsDelivery(frame) if len(frame) else None
        return self._call_with_cursor(cursor) if self.has_cursor else self._call_once()

    @cached_property
    def _function(self) -> Callable[..., Any]:
        return import_object(self.location, self.setting, self.settings)

    def _call_once(self) -> RowsDelivery | None:
        from cppcoad.scoring.guard import wrap_user_errors

        if self._called:
            return None
        with wrap_user_errors(self.setting):
            rows = self._function()
        self._called = True
        return self._delivery(rows, None)

    def _call_with_cursor(self, cursor: Any) -> RowsDelivery | None:
        from cppcoad.scoring.guard import wrap_user_errors

        with wrap_user_errors(f"{self.setting}, which must return (rows, cursor) with a JSON cursor,"):
            rows, after = self._function(cursor) or (None, cursor)
            after = json.loads(json.dumps(after))
        delivery = self._delivery(rows, after)
        if delivery is not None and after == cursor:
            raise InputError(f"{self.setting} gave rows but the same cursor. Move the cursor past them.")
        return delivery

    def _delivery(self, rows: Any, cursor: Any) -> RowsDelivery | None:
        import pandas as pd

        from cppcoad.scoring.guard import wrap_user_errors

        with wrap_user_errors(self.setting):
            frame = pd.DataFrame(rows)
        return RowsDelivery(frame, cursor) if len(frame) else None
