"""Opening a file of any supported format as a `Sheet`."""

from collections.abc import Sequence
from pathlib import Path

from lomar.data.tables.delimited import open_delimited
from lomar.data.tables.encoding import as_utf8
from lomar.data.tables.parquet import open_parquet
from lomar.data.tables.sheet import MAPPING, Sheet, fail
from lomar.data.tables.workbook import open_workbook

MAX_BYTES = 2**32


def open_sheet(path: Path, keys: Sequence[str], encoding: str | None = None, sheet: str | None = None) -> Sheet:
    """The table in `path`. Its header is the first row that has a column named as one of `keys`."""
    try:
        if path.stat().st_size > MAX_BYTES:
            fail(path, None, f"the file is over the limit of {MAX_BYTES // 2**20:,} MiB")
        data = path.read_bytes()
    except OSError as error:
        fail(path, None, f"the file cannot be read ({error.strerror})")
    if data.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        fail(path, None, "this is an old .xls workbook or a compressed file; expected CSV, TSV, xlsx or Parquet")
    if data.startswith(b"PAR1"):
        found = open_parquet(path, data, keys)
    elif data.startswith(b"PK\x03\x04"):
        found = open_workbook(path, data, keys, sheet)
    else:
        found = open_delimited(path, as_utf8(path, data, encoding), keys)
    if found is None:
        fail(path, 1, f"no header has a column named {keys[-1]!r}. {MAPPING}")
    return found
