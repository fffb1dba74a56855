"""Finding the encoding of a text file."""

import codecs
import re
from collections.abc import Collection

from cppcoad.errors import InputError
from data_checks.reading.formats.files import SUPPORTED, File, open_bytes

_BLOCK_BYTES = 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"]
_CODE_PAGES += ["cp932", "gb18030", "cp949", "big5", "cp850", "mac_roman"]
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1c\x1d]")
_FOREIGN_WORD = re.compile(rb"[A-Za-z]{0,30}[\x80-\xff][A-Za-z\x80-\xff]{0,60}")
# What other code pages look like when read as Windows-1252: runs of accents, or a sign within a word.
_GARBLED = re.compile(r"[^\x00-\x7f]{4}|[À-ÿ]{3}|[A-Za-zÀ-ÿ][³¹¾¼½£¥¿¯‚„†‡ˆ‰‹›ƒ¤¦¨¸¢][A-Za-zÀ-ÿ]|[a-z][ŸŽŠ]|\ufffd")


def find_encoding(file: File, given: str | None, wanted: Collection[str]) -> tuple[str, tuple[str, ...]]:
    """The encoding, and a note if it is a guess. What the file proves comes before what is given."""
    try:
        is_given_wide = b"\0" in "a".encode("utf-8" if given is None else given)
    except LookupError:
        raise InputError(f"`data.encoding` must name an encoding, such as utf-8 or cp1252; got {given!r}.") from None
    with open_bytes(file) as stream:
        head = stream.read(4096)
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding, ()
    if wide := _unmarked_utf16(head):
        return wide, ()
    if given and is_given_wide and b"\0" in head:
        return given, ()
    if len(_CONTROL.findall(head)) > len(head) / 100:
        raise InputError(f"{file} holds binary data, not a table. Save it as {SUPPORTED}.")
    if (sample := _first_block_that_is_not_utf8(file)) is None:
        return "utf-8", ()
    if given:
        return given, ()
    guess = _guess_code_page(file, sample, wanted)
    return guess, (f"{file} is not UTF-8, and was read as {guess}. If names look wrong, set `data.encoding`.",)


def _unmarked_utf16(head: bytes) -> str | None:
    """The library takes such a file for noise if it has many accents."""
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 5 and min(even, odd) <= len(head) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _first_block_that_is_not_utf8(file: File) -> bytes | None:
    decoder = codecs.getincrementaldecoder("utf-8")()
    with open_bytes(file) as stream:
        while block := stream.read(_BLOCK_BYTES) + stream.readline(_BLOCK_BYTES):
            try:
                decoder.decode(block, final=not stream.peek(1))
            except UnicodeDecodeError:
                return bytes(block)
    return None


def _guess_code_page(file: File, sample: bytes, wanted: Collection[str]) -> str:
    lines = b"\n".join([line for line in sample.splitlines() if not line.isascii()][:2000])
    names = [name for name in wanted if not name.isascii()]
    pages = [page for page in _CODE_PAGES if all(name in lines.decode(page, "replace").casefold() for name in names)]
    if len(pages) == 1:
        return pages[0]
    words = list(dict.fromkeys(_FOREIGN_WORD.findall(lines)))
    # The library would read much Western text in another code page: Città as Cittŕ.
    is_western = not _GARBLED.search(b" ".join(words).decode("cp1252", "replace"))
    utf8_words = sum(word.decode(errors="ignore").encode() == word for word in words)
    # In East Asian code pages, a few words are valid UTF-8 by chance.
    if utf8_words > (0 if is_western else len(words) / 3):
        raise InputError(f"{file} mixes UTF-8 with another encoding. Save all of it as UTF-8, or set `data.encoding`.")
    if is_western:
        return "cp1252"

    from charset_normalizer import from_bytes

    best = from_bytes(b" ".join(words), cp_isolation=pages or _CODE_PAGES).best()
    if best is not None and best.coherence >= 0.5:
        return best.encoding
    example = words[0].decode("ascii", "backslashreplace")
    raise InputError(
        f"{file} is not UTF-8, and too little text tells its code page (it has '{example}'). Save it as "
        "UTF-8, or set `data.encoding`: cp1252 is Western, cp1250 Central European, cp1251 Cyrillic."
    )
