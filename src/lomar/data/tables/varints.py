"""The integers of varying length in which Parquet and ORC files note the sizes that Arrow does not pass on."""

from typing import IO


def read_varint(stream: IO[bytes]) -> int:
    """Seven bits in each byte, the lowest first. The eighth bit says that more follow."""
    number = shift = 0
    while (byte := ord(stream.read(1))) >= 0x80:
        number |= (byte - 0x80) << shift
        shift += 7
    return number | byte << shift
