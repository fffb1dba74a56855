"""The style sheet, the script and the icon."""

from functools import cache
from hashlib import sha256
from importlib.resources import files

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from tasks.report.templating import style_sheet

_TYPES = {"console.css": "text/css", "review.js": "text/javascript", "icon.svg": "image/svg+xml"}


def asset_url(name: str) -> str:
    """It changes with the content, so a browser may keep the file for good."""
    return f"/static/{name}?v={sha256(_content(name)).hexdigest()[:12]}"


def asset(request: Request) -> Response:
    if (name := request.path_params["name"]) not in _TYPES:
        raise HTTPException(404)
    return Response(_content(name), headers={"Cache-Control": "max-age=31536000, immutable"}, media_type=_TYPES[name])


@cache
def _content(name: str) -> bytes:
    shared = style_sheet().encode() if name == "console.css" else b""
    return shared + files("flows.web").joinpath(f"static/{name}").read_bytes()
