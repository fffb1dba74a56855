"""Who may use the console: under which host names, from which pages, and with which token."""

import hmac
import re
import socket
import time
from dataclasses import dataclass, field
from hashlib import sha256
from ipaddress import IPv4Address, IPv6Address, ip_address

from starlette.datastructures import Headers

from configs.settings import Serve

TOKEN_VARIABLE = "CPPCOAD_CONSOLE_TOKEN"
SESSION_SECONDS = 7 * 86400
_HOST = re.compile(r"(?:([a-z0-9_.-]+)|\[([0-9a-f:.]+)\])(?::\d{1,5})?", re.ASCII)
_PROXY_HEADERS = ("forwarded", "via", "x-forwarded-for", "x-forwarded-host", "x-forwarded-proto", "x-real-ip")
_CURE = f"Set {TOKEN_VARIABLE} to a long random text, such as `openssl rand -hex 24` prints, and start it again."


@dataclass(frozen=True)
class Access:
    serve: Serve
    address: str
    """That of the socket."""
    token: str = field(default="", repr=False)

    @property
    def why_closed(self) -> str | None:
        """Why the console must stay closed to all, if it must."""
        if self.token:
            return None
        if not _is_loopback(self.address):
            return f"The console needs a token on any address but loopback. {_CURE}"
        if self.serve.url and not _is_loopback(self._public_name):
            return f"The console needs a token, since serve.url makes it public. {_CURE}"
        return None

    def refusal(self, headers: Headers, writes: bool) -> str | None:
        """Why this request is refused, whoever sent it."""
        if self.why_closed:
            return self.why_closed
        # A proxy that was put in front of /metrics must not open the console too.
        if not self.token and any(name in headers for name in _PROXY_HEADERS):
            return f"The console needs a token behind a proxy. {_CURE}"
        if not self._is_own(_host_name(headers.get("host", ""))):
            return "The console does not answer to this host name. If it is yours, put the address in serve.url."
        if writes and self._is_cross_site(headers):
            return "This request came from another site, so nothing was changed."
        return None

    def admits(self, headers: Headers, session: str) -> bool:
        scheme, _, bearer = headers.get("authorization", "").partition(" ")
        if not self.token or (scheme.lower() == "bearer" and self.is_token(bearer)):
            return True
        expiry = session.partition(".")[0]
        return _same(session, self._signed(expiry)) and int(expiry) > time.time()

    def is_token(self, text: str) -> bool:
        return bool(self.token) and _same(text.strip(), self.token)

    def new_session(self) -> str:
        """It does not hold the token, and ends when the token changes."""
        return self._signed(str(int(time.time()) + SESSION_SECONDS))

    @property
    def _public_name(self) -> str:
        return _host_name((self.serve.url or "").partition("://")[2])

    def _signed(self, expiry: str) -> str:
        return f"{expiry}.{hmac.digest(_bytes(self.token), _bytes(f'session {expiry}'), 'sha256').hex()}"

    def _is_own(self, name: str) -> bool:
        """A stranger's name can be made to resolve to this machine, which a plain address cannot."""
        if _is_loopback(name) or (name and name in (self._public_name, self.serve.host.lower())):
            return True
        return bool(self.token) and (_address(name) is not None or name == socket.gethostname().lower())

    def _is_cross_site(self, headers: Headers) -> bool:
        """A browser sends one of these headers with every write. A script sends none, and has no cookie to abuse."""
        own = [self.serve.url, *(f"{scheme}://{headers['host'].lower()}" for scheme in ("http", "https"))]
        if headers.get("sec-fetch-site", "none") not in ("same-origin", "none"):
            return True
        return "origin" in headers and headers["origin"].lower() not in own


def _host_name(authority: str) -> str:
    """Empty if it is not a host with perhaps a port."""
    return (match[1] or match[2]) if (match := _HOST.fullmatch(authority.lower())) else ""


def _address(name: str) -> IPv4Address | IPv6Address | None:
    try:
        return ip_address(name)
    except ValueError:
        return None


def _is_loopback(name: str) -> bool:
    return name == "localhost" or ((address := _address(name)) is not None and address.is_loopback)


def _same(given: str, secret: str) -> bool:
    """In constant time. The digests hide the length too."""
    return hmac.compare_digest(sha256(_bytes(given)).digest(), sha256(_bytes(secret)).digest())


def _bytes(text: str) -> bytes:
    return text.encode(errors="backslashreplace")
