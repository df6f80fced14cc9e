"""What a file's first bytes say of its format."""

from lomar.data.tables.columnar import ColumnarFile
from lomar.data.tables.ipc import IpcFile
from lomar.data.tables.orc import OrcFile
from lomar.data.tables.packing import Contents
from lomar.data.tables.parquet import ParquetFile
from lomar.data.tables.sheet import fail

COLUMNAR: tuple[type[ColumnarFile], ...] = (ParquetFile, IpcFile, OrcFile)


def columnar_format(contents: Contents) -> type[ColumnarFile] | None:
    return next((format for format in COLUMNAR if format.begins(contents.start)), None)


def refuse_unreadable_kinds(contents: Contents) -> None:
    """Name a format that people keep tables in and that we do not read, lest it be taken for faulty text."""
    path = contents.path
    start = contents.start
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        fail(path, None, "this is an old .xls workbook, or one with a password; save it as xlsx or CSV")
    if start.startswith(b"FEA1\0"):
        fail(path, None, "this is a Feather file of version 1; save it as version 2, or as Parquet")
    if start.startswith(b"Obj\x01"):
        fail(path, None, "this is an Avro file; save it as Parquet or CSV")
    if start[257:263] in (b"ustar\0", b"ustar "):
        fail(path, None, "this is a tar archive; unpack it, and give the folder")
