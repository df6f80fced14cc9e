"""A file of text, which is held only if it is small."""

from collections.abc import Iterator

from lomar.data.tables.encoding import as_utf8, with_ascii_intact
from lomar.data.tables.header import HEADER_WITHIN
from lomar.data.tables.packing import Contents
from lomar.data.tables.sheet import fail

MAX_LINE = 2**26  # bytes


class Text:
    """`encoding` is the one that the user gave, if any."""

    def __init__(self, contents: Contents, encoding: str | None) -> None:
        self.path = contents.path
        self.contents = contents
        self._encoding = encoding
        self._held: bytes | None = None

    def whole(self) -> bytes:
        """As UTF-8."""
        data = self._held or as_utf8(self.path, self.contents.whole(), self._encoding)
        self._held = None if self.contents.held is None else data
        return data

    def start(self) -> bytes:
        """As UTF-8, at least the lines among which a header is looked for."""
        if self.contents.held is not None:
            return self.whole()
        start = bytearray()
        line_ends = 0
        for piece in self.contents.pieces():
            start += piece
            line_ends += max(piece.count(b"\n"), piece.count(b"\r"))
            if line_ends > HEADER_WITHIN or len(start) > MAX_LINE:
                break
        return as_utf8(self.path, bytes(start), self._encoding, whole=False)

    def first_characters(self) -> bytes:
        """Enough to tell a format by. Only those of ASCII can be relied on."""
        start = self.contents.start
        return b"".join(with_ascii_intact([start], start, self._encoding)).removeprefix(b"\xef\xbb\xbf")

    def pieces(self) -> Iterator[bytes]:
        """The text, cut anywhere. Only ASCII can be relied on."""
        return iter(with_ascii_intact(self.contents.pieces(), self.contents.start, self._encoding))

    def blocks(self, ends: bytes) -> Iterator[bytes]:
        """The text in blocks, each of which ends with one of the bytes `ends`. Only ASCII can be relied on."""
        rest = bytearray()
        for piece in self.pieces():
            if cut := _after_last(piece, ends):
                yield bytes(rest) + piece[:cut]
                rest.clear()
            rest += piece[cut:]
            if len(rest) > MAX_LINE:
                fail(self.path, None, f"a row is over the limit of {MAX_LINE // 2**20:,} MiB")
        if rest:
            yield bytes(rest) + ends[:1]


def _after_last(piece: bytes, ends: bytes) -> int:
    """0 if there is no end in `piece`. A last CR does not count, as its LF may be in the next piece."""
    return 1 + max(map(piece.removesuffix(b"\r").rfind, ends))
