"""Text, however it was saved."""

import codecs
import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from gpuplan.core.errors import InputError, located
from gpuplan.formats.files import read_bytes

_DISGUISES = {
    b"PK\x03\x04": "a zip archive or a workbook, not text; name an Excel file .xlsx, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "an old or a locked Excel workbook; save it as .xlsx or CSV, with no password",
    b"\x89HDF": "HDF5, not text; check that it is the right file",
    b"\x28\xb5\x2f\xfd": "compressed by zstd; unpack it, or use gzip, bzip2, xz or zip",
    b"7z\xbc\xaf": "a 7z archive; unpack it",
    b"Rar!": "a RAR archive; unpack it",
}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = "Windows-1252"
_LATIN_PAGES = (
    _WESTERN,
    "Windows-1250",
    "Windows-1254",
    "Windows-1257",
    "ISO-8859-2",
    "cp850",
    "cp852",
    "MacRoman",
)
_CODE_PAGES = (
    *_LATIN_PAGES,
    *("Windows-1251", "ISO-8859-5", "KOI8-R", "cp866", "Windows-1253", "Windows-1255", "Windows-1256"),
    *("cp874", "cp932", "EUC-JP", "GB18030", "Big5", "cp949"),
)
_STRAYS = re.compile("[\udc80-\udcff]+")
# What Western text hardly has: a sign or a rare letter within a word, or a run of accented letters.
_GARBLED = re.compile(
    r"[^\W\d_][£¥¦¨©ª¬¯±¶¸¹¼-¿×÷†‡ˆ‰‹›ƒ„˜™Ÿ\ufffd]|[£¥¦¨©ª¬¯±³¶¸¹¼-¾×÷†‡ˆ‰‹›ƒ˜™Ÿ\ufffd][^\W\d_]|[¡-ÿ]{4}|\ufffd"  # noqa: RUF001
)
_SAMPLE_WORDS = 2000


class Decoded(NamedTuple):
    text: str
    assumed: str | None = None
    """What to tell the user, if the code page is a guess."""


def read_text(path: Path, ends_at_nul: bool = False) -> str:
    data = read_bytes(path)
    with located(path):
        return decoded(data.partition(b"\0")[0] if ends_at_nul and not _marked(data) else data).text


def decoded(data: bytes, encoding: str | None = None, expected: Collection[str] = ()) -> Decoded:
    """With plain line ends: by its byte-order mark, by `encoding`, or as UTF-8.

    Failing those, the code page is a guess. `expected` are words that the text should hold.
    """
    if data[:4] in _DISGUISES:
        raise InputError(f"this is {_DISGUISES[data[:4]]}")
    known = _marked(data) or ("utf-8-sig" if data.startswith(codecs.BOM_UTF8) and encoding else encoding)
    try:
        found = Decoded(data.decode(known)) if known else _guessed(data, expected)
    except UnicodeError:
        cure = "change encoding" if known == encoding else "save it as UTF-8 text"
        raise InputError(f"this is not text in {known}; {cure}") from None
    text = found.text.rstrip("\0\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        raise InputError("this is not a text file; save it as UTF-8 text")
    return found._replace(text=text)


def _marked(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if len(data) > 1 and (data[0] == 0) != (data[1] == 0):
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return None


def _guessed(data: bytes, expected: Collection[str]) -> Decoded:
    text = data.decode("utf-8-sig", "surrogateescape")
    stray = None if text.isascii() or "\0" in text.rstrip("\0") else _STRAYS.search(text)
    if not stray:
        return Decoded(text)
    # Rows may have been added to a file of UTF-8, so Western letters leave the rest as it is.
    western = _STRAYS.sub(lambda run: _bytes_of(run[0]).decode(_WESTERN, "replace"), text)
    page = _page_holding(data, expected) or (_likeliest_page(text) if _GARBLED.search(western) else _WESTERN)
    line = text.count("\n", 0, stray.start()) + 1
    return Decoded(
        western if page == _WESTERN else data.decode(page, "replace"),
        f"line {line} is no UTF-8, and is read as {page}; name the code page under encoding",
    )


def _bytes_of(text: str) -> bytes:
    return text.encode(errors="surrogateescape")


def _page_holding(data: bytes, expected: Collection[str]) -> str | None:
    words = [word for word in expected if not word.isascii()]
    for page in _CODE_PAGES if words else ():
        with suppress(UnicodeError):
            if all(word.encode(page) in data for word in words):
                return page
    return None


def _likeliest_page(text: str) -> str:
    import chardet

    words = (word for word in re.split(r"[\n\t,;\"]", text[:10_000_000]) if not word.isascii())
    sample = _bytes_of(" ".join(list(dict.fromkeys(words))[:_SAMPLE_WORDS]))
    pages: Sequence[str] = _CODE_PAGES
    if len(re.findall(rb"[a-zA-Z]", sample)) > len(re.findall(rb"[\x80-\xff]", sample)):
        pages = [page for page in _LATIN_PAGES if not _GARBLED.search(sample.decode(page, "replace"))] or [
            _WESTERN
        ]
    return chardet.detect(sample, include_encodings=pages, no_match_encoding=pages[0])["encoding"] or _WESTERN
