"""Text in whichever encoding it was saved."""

import codecs
import logging
import re
from collections.abc import Iterable
from pathlib import Path

import charset_normalizer

from lomar.data.tables.sheet import fail

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp932", "gb18030", "cp949", "cp950"]
# A run of accents, a byte that cp1252 lacks, or a Central European letter where cp1252 has a symbol.
NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]|[A-Za-z][\xa3\xa5\xb3\xb9\xbf]|[\xa3\xb3][a-z\xf3]")
UTF8_ACCENT = re.compile(rb"(?<![\x80-\xff])[\xc2-\xc5][\x80-\xbf](?![\x80-\xff])")

log = logging.getLogger(__name__)


def as_utf8(path: Path, data: bytes, encoding: str | None, whole: bool = True) -> bytes:
    """`data` as UTF-8 without a byte-order mark. A guess at a code page is announced.

    Unless it is the `whole` file, `data` may end within a character, and nothing is announced yet.
    """
    encoding = _encoding_of(data, encoding)
    if encoding is None and data.isascii() and b"\0" not in data and data[:1000].strip():
        return data.rstrip(b"\x1a")  # spares a large file two copies
    try:
        text = data.decode(encoding or "utf-8") if whole else _decoder(encoding or "utf-8", data, "strict").decode(data)
    except LookupError:
        fail(path, None, f"encoding={encoding} is not a known encoding")
    except UnicodeDecodeError as error:
        guess = None if encoding else _code_page(data[max(0, error.start - 10**5) : error.start + 10**6])
        if guess is None:
            line = data.count(b"\n", 0, error.start) + 1
            fail(path, line, f"the text here is not {encoding or 'UTF-8'}; correct it, or set `encoding`")
        if whole:
            log.warning("%s is not UTF-8 and is read as %s. If names look wrong, set `encoding`.", path, guess)
        return as_utf8(path, data, guess, whole)
    if "\0" in text:
        fail(path, text.count("\n", 0, text.index("\0")) + 1, "there is a NUL byte, so this is not a text table")
    if not text.strip():
        fail(path, 1, "the file is empty, with no header and no rows")
    return text.lstrip("\ufeff").rstrip("\x1a").encode()


def with_ascii_intact(pieces: Iterable[bytes], start: bytes, encoding: str | None) -> Iterable[bytes]:
    """The pieces of a file that begins with `start`, so that digits, delimiters and line ends are single bytes."""
    encoding = _encoding_of(start, encoding)
    if encoding is None or encoding == "utf-8":
        return pieces
    try:
        decoder = _decoder(encoding, start, "replace")
    except LookupError:  # `as_utf8` names the fault
        return pieces
    return (decoder.decode(piece).encode(errors="replace") for piece in pieces)


def _encoding_of(data: bytes, given: str | None) -> str | None:
    """That which a byte-order mark shows, or else the `given` one, or else UTF-16 if many bytes are NUL."""
    encoding = next((name for mark, name in MARKS.items() if data.startswith(mark)), given and str(given))
    if encoding is None and data[:400].count(0) > len(data[:400]) / 4:
        return "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    return encoding


def _decoder(encoding: str, start: bytes, errors: str) -> codecs.IncrementalDecoder:
    """One that reads a file with this `start` piece by piece, just as `bytes.decode` reads it whole."""
    "".encode(encoding)  # raises LookupError for a codec that is not for text
    if (name := codecs.lookup(encoding).name) in ("utf-16", "utf-32") and not start.startswith(tuple(MARKS)):
        encoding = f"{name}-le"
    return codecs.getincrementaldecoder(encoding)(errors)


def _code_page(data: bytes) -> str | None:
    """The likeliest Windows code page, judged on the cells that are not ASCII. None for UTF-8 with a flaw."""
    sample = b" ".join(dict.fromkeys(cell for cell in re.split(rb"[,;\t\r\n]", data) if not cell.isascii()))
    if len(UTF8_ACCENT.findall(sample)) >= sample.decode(errors="replace").count("\ufffd"):
        return None
    if not NOT_WESTERN.search(sample):
        return "cp1252"
    # Names are too short to tell a language by, so the commoner code page wins among those that look clean.
    matches = charset_normalizer.from_bytes(sample, cp_isolation=CODE_PAGES)
    fits = [(round(match.chaos, 1), name) for match in matches for name in match.could_be_from_charset]
    if re.search(rb"[\xc0-\xff]{4}", sample):  # whole words of accents are no Latin alphabet
        fits = [fit for fit in fits if fit[1] not in ("cp1252", "cp1250", "cp1254", "cp1257")]
    else:
        fits = [fit for fit in fits if fit[1] != "cp1252"]
    return min(fits, key=lambda fit: (fit[0], CODE_PAGES.index(fit[1])))[1] if fits else None
