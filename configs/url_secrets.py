"""Secrets in URLs: putting them in from the environment, and keeping them out of what is printed."""

import os
import re
from contextlib import suppress
from urllib.parse import quote, unquote

from cppcoad.errors import InputError

_VARIABLE = re.compile(r"\$\{(\w+)\}")
_SECRET_NAME = r"[\w.-]*(?:pass(?:word|wd|phrase)?|pwd|token|secret|key|sig(?:nature)?|auth|code|credentials?)"
_SECRET_PARAMETER = re.compile(
    rf"""(?ix) ( (?<=[?&;]){_SECRET_NAME}= | (?:password|token)= )
    (?: '[^'\n]*' | (?: [^&\s] | &(?![\w.-]+=) )+ )"""
)
# A password that nobody escaped may hold any character, so all up to the last `@` counts as one.
_CREDENTIALS = re.compile(
    rf"""(?ix) (?<=://)(?!/)
    (?: [^\s@/:\[]*: (?!\d+(?:[/\s,.:;)'"]|$)) (?!\S*@\S*/)  # a user, if neither a port nor the host follows
        (?: (?!://|\s\S*@\S*/) . )* \s )?  # and a password with spaces, as far as its last one
    (?: (?![?&]{_SECRET_NAME}=) \S )* @"""
)
_STRAY_AT = re.compile(r"(?!https?:)[\w+]+://[^:/@]*:[^@]*@(?:[^/?]*@|[^=]*@.*/)")


def with_secrets(text: str, setting: str) -> str:
    """Fill in each `${NAME}` from the environment, at the last moment, so that no secret is logged.

    A value is escaped where it is a user, a password or a parameter's value. Elsewhere it is part of the URL itself.
    """
    outline = _VARIABLE.sub(lambda match: "$" * len(match[0]), text)

    def value_of(match: re.Match[str]) -> str:
        if match[1] not in os.environ:
            raise InputError(f"Setting {setting} needs the environment variable {match[1]}. Export it.")
        return _escaped(os.environ[match[1]], outline[: match.start()], outline[match.end() :])

    url = _VARIABLE.sub(value_of, text)
    if _STRAY_AT.match(url):
        # The driver would take the rest of the password for the host, and name it in its error.
        raise InputError(
            f"The URL of setting {setting} has an @ in its password. Write it as %40, or give the password a "
            "variable of its own, as in user:${PASSWORD}@host."
        )
    return url


def without_secrets(text: str) -> str:
    """
    >>> without_secrets("cannot reach postgresql://ops:hunter2@db/ledger?password=x")
    'cannot reach postgresql://***@db/ledger?password=***'
    """
    return _SECRET_PARAMETER.sub(r"\1***", _CREDENTIALS.sub("***@", text))


def _escaped(value: str, before: str, after: str) -> str:
    """The value as it must be written between these two parts of a URL."""
    if re.fullmatch(r"[^/]*://[^/?#]*", before) and (rest := re.match(r"[^/?#]*@", after)):
        # One variable may hold `user:password`.
        colon = "" if ":" in rest[0] else ":"
        return quote(_unquoted(value), safe=f"!$&'()*+,;={colon}", errors="surrogateescape")
    if parameter := re.search(r"\?(?:.*&)?([^&=]+)=[^&]*$", before):
        may_list_more = not re.fullmatch(_SECRET_NAME, parameter[1], re.IGNORECASE)
        if may_list_more and re.fullmatch(r"[^&#@]*(&[\w.-]+=[^&#@]*)*", value):
            return value
        # In a value that is encoded already, `+` is a space.
        meant = _unquoted(value) if _unquoted(value) == value else _unquoted(value.replace("+", " "))
        return quote(meant, safe="/:=,", errors="surrogateescape")
    return value


def _unquoted(value: str) -> str:
    """A value that is percent-encoded already is not encoded twice. One with a bare `@` cannot be.

    >>> _unquoted("p%40ss"), _unquoted("p@ss%40"), _unquoted("100%"), _unquoted("50%de")
    ('p@ss', 'p@ss%40', '100%', '50%de')
    """
    with suppress(UnicodeDecodeError):
        if "@" not in value and "%00" not in value:
            return unquote(value, errors="strict")
    return value
