"""What a file holds once it is unpacked. A codec is known by a file's first bytes, whatever its name."""

import io
import lzma
import re
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cache, partial
from pathlib import Path
from typing import IO, NamedTuple

import pyarrow as pa

from lomar.data.tables.sheet import fail

CODECS = {
    "gzip": rb"\x1f\x8b",
    "bz2": rb"BZh\d(1AY&SY|\x17rE8P)",
    "xz": rb"\xfd7zXZ\x00",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
    "lz4": rb"\x04\x22\x4d\x18",
}
PACKED = re.compile(r"(\.(gz|gzip|bz2|xz|zst|zstd|lz4|zip))+$", re.IGNORECASE)  # the end of such a file's name
ZIP = (b"PK\x03\x04", b"PK\x05\x06")
HELD = 2**28  # bytes that are kept before a table is known to be within the limits
PIECE = 2**20  # bytes that are unpacked at a time
START = 2**12  # bytes that tell a file's format
LAYERS = 3  # of packing


class File(NamedTuple):
    """On disk, or in a zip archive."""

    path: Path
    open: Callable[[], AbstractContextManager[IO[bytes]]]
    size: Callable[[], int]
    zipped: bool = False


def check_size(path: Path, size: float, limit: int, verb: str = "unpacks to") -> None:
    if size > limit:
        fail(path, None, f"the file {verb} over the limit of {limit // 2**20:,} MiB")


def on_disk(path: Path) -> File:
    piped = cache(path.read_bytes)  # a pipe can be read only once

    @contextmanager
    def opened() -> Iterator[IO[bytes]]:
        try:
            with path.open("rb") if path.is_file() else io.BytesIO(piped()) as stream:
                yield stream
        except OSError as error:
            fail(path, None, f"the file cannot be read ({error.strerror})")

    def size() -> int:
        with opened() as stream:
            return stream.seek(0, io.SEEK_END)

    return File(path, opened, size)


class Contents:
    """A file's unpacked bytes, of which there may be up to `limit`.

    They are `held` if they fit in `room`. If not, they are unpacked afresh whenever they are needed.
    """

    def __init__(self, file: File, limit: int, room: int) -> None:
        self.path = file.path
        self.limit = limit
        self._file = file
        self._packed_size = file.size()
        check_size(self.path, self._packed_size, limit, "is")
        self.codecs: list[str] = []  # from the outside in
        self.start = self._find_codecs()
        self.packed = file.zipped or bool(self.codecs)
        self.size = None if self.codecs else self._packed_size  # None until the file has been unpacked to its end
        self.held: bytes | None = None
        self.held = self._whole_within(room)

    def pieces(self) -> Iterator[bytes]:
        if self.held is None:
            return self._unpacked_pieces()
        return iter(partial(io.BytesIO(self.held).read, PIECE), b"")

    def whole(self) -> bytes:
        """A file of unknown size is measured first, so that one over the limit never fills the memory."""
        if self.held is not None:
            return self.held
        size = sum(map(len, self.pieces())) if self.size is None else self.size
        with self._opened() as (_, stream):
            # With one byte more than it claims to have, a zip archive checks its sum.
            return stream.read(size + 1) if self.packed else stream.read()

    def seekable(self) -> pa.NativeFile:
        """For formats that are not read from front to back. A file that unpacks to a great deal goes to the disk."""
        data = self._whole_within(HELD) if self.packed else self.whole()
        if data is not None:
            return pa.BufferReader(data)
        try:
            with tempfile.NamedTemporaryFile() as scratch:
                scratch.writelines(self.pieces())
                scratch.flush()
                return pa.memory_map(scratch.name)
        except OSError as error:
            fail(self.path, None, f"the file cannot be unpacked to a temporary folder ({error}); unpack it first")

    def _find_codecs(self) -> bytes:
        """Fill in `codecs`, and return the first bytes within them."""
        for _ in range(LAYERS):
            with self._opened() as (_, stream):
                start = stream.read(START)
            codec = next((codec for codec, mark in CODECS.items() if re.match(mark, start)), None)
            if codec is None:
                return start
            self.codecs.append(codec)
        fail(self.path, None, "the file is packed over and over; unpack it first")

    def _whole_within(self, room: int) -> bytes | None:
        if self.size is not None:
            return self.whole() if self.size <= room else None
        gathered = io.BytesIO()
        for piece in self.pieces():
            if gathered.tell() + len(piece) > room:
                return None
            gathered.write(piece)
        return gathered.getvalue()

    def _unpacked_pieces(self) -> Iterator[bytes]:
        size = 0
        with self._opened() as (packed, stream):
            while piece := stream.read(PIECE):
                size += len(piece)
                # In a large file the rate so far tells where it will end, with a tenth to spare.
                foreseen = 0.9 * size * self._packed_size / packed.tell() if size > HELD else 0
                check_size(self.path, max(size, foreseen), self.limit)
                yield piece
        self.size = size

    @contextmanager
    def _opened(self) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
        """The file as it is stored, and as it is unpacked."""
        with ExitStack() as stack:
            stream = packed = stack.enter_context(self._file.open())
            for codec in self.codecs:
                stack.enter_context(_readable(self.path, codec))
                stream = stack.enter_context(_decompressing(stream, codec))
            yield packed, stream


def _decompressing(stream: IO[bytes], codec: str) -> IO[bytes]:
    return lzma.LZMAFile(stream) if codec == "xz" else pa.CompressedInputStream(stream, codec)


def members(contents: Contents) -> list[File] | None:
    """The files in a zip archive. None for anything else, and for a workbook, which is one too."""
    if not contents.start.startswith(ZIP):
        return None
    path = contents.path
    source = contents.seekable()
    with _readable(path, "zip or xlsx"):
        archive = zipfile.ZipFile(source)
    if {"[Content_Types].xml", "META-INF/manifest.xml"} & set(archive.namelist()):
        return None
    check_size(path, sum(member.file_size for member in archive.infolist()), contents.limit)

    @contextmanager
    def opened(member: zipfile.ZipInfo) -> Iterator[IO[bytes]]:
        with _readable(path, "zip"), archive.open(member) as stream:
            yield stream

    def as_file(member: zipfile.ZipInfo) -> File:
        return File(path / member.filename.lstrip("/"), partial(opened, member), lambda: member.file_size, True)

    return [as_file(member) for member in archive.infolist() if not member.is_dir()]


@contextmanager
def _readable(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except (OSError, EOFError, RuntimeError, pa.ArrowInvalid, lzma.LZMAError, zlib.error, zipfile.BadZipFile) as error:
        fail(path, None, f"this {kind} file is damaged, cut short or locked ({error})")
