"""What a file holds once it is unpacked. A codec is known by a file's first bytes, whatever its name."""

import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from lomar.data.tables.sheet import fail

CODECS = {
    "gzip": rb"\x1f\x8b",
    "bz2": rb"BZh\d(1AY&SY|\x17rE8P)",
    "xz": rb"\xfd7zXZ\x00",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
    "lz4": rb"\x04\x22\x4d\x18",
}
ZIP = (b"PK\x03\x04", b"PK\x05\x06")
HELD = 2**27  # bytes that are kept before a file is known to be within the limit
LAYERS = 3  # of packing


class File(NamedTuple):
    """On disk, or in a zip archive."""

    path: Path
    read: Callable[[], bytes]


def check_size(path: Path, size: float, limit: int, verb: str = "unpacks to") -> None:
    if size > limit:
        fail(path, None, f"the file {verb} over the limit of {limit // 2**20:,} MiB")


def on_disk(path: Path, limit: int) -> File:
    def read() -> bytes:
        try:
            check_size(path, path.stat().st_size, limit, "is")
            return path.read_bytes()
        except OSError as error:
            fail(path, None, f"the file cannot be read ({error.strerror})")

    return File(path, read)


def codec_of(data: bytes) -> str | None:
    return next((codec for codec, mark in CODECS.items() if re.match(mark, data)), None)


def unpacked(path: Path, data: bytes, limit: int) -> bytes:
    for _ in range(LAYERS):
        if (codec := codec_of(data)) is None:
            return data
        with _readable(path, codec):
            data = _decompressed(path, data, codec, limit)
    fail(path, None, "the file is packed over and over; unpack it first")


def _decompressed(path: Path, data: bytes, codec: str, limit: int) -> bytes:
    """A large file is measured first, so that one over the limit never fills the memory."""

    def opened(source: pa.BufferReader) -> Any:
        return lzma.LZMAFile(source) if codec == "xz" else pa.CompressedInputStream(source, codec)

    stream = opened(source := pa.BufferReader(data))
    size = len(start := stream.read(min(HELD, limit + 1)))
    check_size(path, size, limit)
    while more := len(stream.read(HELD // 8)):
        size += more
        # The rate so far tells where it will end, with a tenth to spare.
        check_size(path, max(size, 0.9 * size * len(data) / source.tell()), limit)
    return start if size == len(start) else opened(pa.BufferReader(data)).read(size)


def members(path: Path, data: bytes, limit: int) -> list[File] | None:
    """The files in a zip archive. None for anything else, and for a workbook, which is one too."""
    if not data.startswith(ZIP):
        return None
    with _readable(path, "zip or xlsx"):
        archive = zipfile.ZipFile(io.BytesIO(data))
    if {"[Content_Types].xml", "META-INF/manifest.xml"} & set(archive.namelist()):
        return None
    check_size(path, sum(member.file_size for member in archive.infolist()), limit)

    def read(member: zipfile.ZipInfo) -> bytes:
        with _readable(path, "zip"), archive.open(member) as file:
            return file.read(member.file_size + 1)  # no further than it claims

    files = (member for member in archive.infolist() if not member.is_dir())
    return [File(path / member.filename.lstrip("/"), partial(read, member)) for member in files]


@contextmanager
def _readable(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except (OSError, EOFError, RuntimeError, lzma.LZMAError, zlib.error, zipfile.BadZipFile) as error:
        fail(path, None, f"this {kind} file is damaged, cut short or locked ({error})")
