"""Writing a table in each format of file."""

import io

import polars as pl
import pyarrow as pa
from pyarrow import orc


def as_table(frame):
    return frame if isinstance(frame, pa.Table) else pa.Table.from_pandas(frame, preserve_index=False)


def as_ipc(frame, new=pa.ipc.new_file, compression=None):
    table, sink = as_table(frame), io.BytesIO()
    with new(sink, table.schema, options=pa.ipc.IpcWriteOptions(compression=compression)) as writer:
        writer.write_table(table, max_chunksize=50)
    return sink.getvalue()


def as_orc(frame):
    orc.write_table(as_table(frame), sink := io.BytesIO(), compression="zstd")
    return sink.getvalue()


WRITERS = {
    "arrow": as_ipc,
    "feather": lambda frame: as_ipc(frame, compression="lz4"),
    "ipc": lambda frame: pl.from_arrow(as_table(frame)).write_ipc(None, compression="zstd").getvalue(),
    "arrows": lambda frame: as_ipc(frame, pa.ipc.new_stream, "zstd"),
    "orc": as_orc,
    "jsonl": lambda frame: frame.to_json(orient="records", lines=True, date_format="iso").encode(),
    "json": lambda frame: frame.to_json(orient="records", date_format="iso").encode(),
}
