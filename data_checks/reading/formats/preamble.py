"""The comments and declarations above a text table. Some name its columns, as Zeek, W3C logs and ARFF do."""

import re
from dataclasses import dataclass
from itertools import islice

from cppcoad.errors import InputError
from cppcoad.names import tidy
from data_checks.reading.formats.dialect import Dialect, find_delimiter
from data_checks.reading.formats.header import SAMPLE_ROWS, heads_quantities

_SEPARATOR = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)
_COMMENTS = re.compile(r"(?:#.*\n|[^\S\n]*\n)*+")
_FIELDS = re.compile(r"# ?(?:fields|columns)(?:\t|:[ \t]*)(.+)", re.IGNORECASE)
_RELATION = re.compile(r"(?:[^\S\n]*+(?:%.*)?\n)*+[^\S\n]*@relation\b", re.IGNORECASE)
_DATA = re.compile(r"^[^\S\n]*@data\b.*\n", re.IGNORECASE | re.MULTILINE)
_ATTRIBUTE = re.compile(
    r"""^[^\S\n]*@attribute[^\S\n]+(?:'(.*?)'|"(.*?)"|([^\s{]+))\s*(\{?)""", re.IGNORECASE | re.MULTILINE
)


@dataclass(frozen=True)
class Preamble:
    dialect: Dialect
    table: str
    """The sample, in which each line of the preamble is blank."""
    comments: list[str]
    names: list[str] | None = None
    categories: frozenset[str] = frozenset()


def read_preamble(name: str, sample: str, delimiter: str | None) -> Preamble:
    """`delimiter` is the user's setting."""
    if declared := _SEPARATOR.match(sample):
        sample, delimiter = "\n" + sample[declared.end() :], declared[1]
    sample = sample.removesuffix("\n") + "\n"
    if _RELATION.match(sample):
        return _of_arff(name, sample, delimiter)
    match = _COMMENTS.match(sample)
    above, body = (match[0].split("\n")[:-1], sample[match.end() :]) if match else ([], sample)
    comments, table = [line for line in above if line.strip()], "\n" * len(above) + body
    dialect = Dialect(find_delimiter(body if comments and body else sample, delimiter))
    if not comments:
        return Preamble(dialect, sample, [])
    rows = [record for _, record in islice(dialect.records(body), SAMPLE_ROWS)]
    for line in reversed(comments):
        if not (names := declared_names(line)):
            continue
        if line.startswith("#fields\t"):  # Zeek escapes with backslashes, so a quote is text like any other.
            return Preamble(Dialect("\t", None), table, comments, names)
        for each in (dialect, Dialect(delimiter or " ")):
            if len(each.fields(body)) == len(names) and not heads_quantities(rows[0], rows[1:]):
                return Preamble(each, table, comments, names)
    if not rows:
        return Preamble(dialect, sample, [])
    if heads_quantities(rows[0], rows[1:]):
        return Preamble(dialect, table, comments)
    # A line that is as wide as the table may be its header, or a row whose id begins with `#`.
    kept = [line if len(dialect.fields(line)) >= len(rows[0]) else "" for line in above]
    dropped = [line for line, own in zip(above, kept, strict=True) if line.strip() and not own]
    return Preamble(dialect, "\n".join([*kept, body]), dropped)


def declared_names(comment: str) -> list[str] | None:
    if not (match := _FIELDS.match(comment)):
        return None
    listed = match[1].strip()
    return [tidy(name) for name in listed.split(next((mark for mark in "\t," if mark in listed), None))]


def _of_arff(name: str, sample: str, delimiter: str | None) -> Preamble:
    data = _DATA.search(sample)
    above, body = (sample[: data.end()], sample[data.end() :]) if data else ("", "")
    attributes = [(tidy("".join(spellings)), brace) for *spellings, brace in _ATTRIBUTE.findall(above)]
    if not (names := [name for name, _ in attributes]):
        raise InputError(f"{name} is an ARFF file without its @attribute or @data lines. Export it again.")
    body = re.sub(r"(?m)^%.*", "", body)
    if body.lstrip().startswith("{"):
        raise InputError(f"{name} is a sparse ARFF file. Save it with every value written out, or as CSV.")
    quote = '"' if re.search(r'(?m)(^|,) *"', body) else "'"
    dialect = Dialect(find_delimiter(body, delimiter), quote)
    categories = frozenset(name for name, brace in attributes if brace)
    return Preamble(dialect, "\n" * above.count("\n") + body, above.splitlines(), names, categories)
