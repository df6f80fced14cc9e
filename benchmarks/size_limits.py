"""Small files that unpack to a great deal: is each refused, for the right limit, within 1.5 GB and a minute?

python benchmarks/size_limits.py [WORD ...] [--checkout FOLDER]

Each file is made in one process and read in another, which is ended if it takes twice the memory or the time.
"""

import argparse
import gzip
import multiprocessing
import os
import shutil
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
import pyarrow as pa
from pyarrow import orc, parquet

MOST_BYTES, MOST_SECONDS = 1.5e9, 60
MILLION = 1_000_000
READ = """
import sys
from lomar import read_table
try:
    print(f"was read, with {len(read_table(sys.argv[1]).edges.item):,} edges")
except ValueError as error:
    print(str(error).replace(sys.argv[1], "", 1).lstrip(":, "))
"""

Maker = Callable[[Path], None]
Writer = Callable[[Path, pa.Table, int], None]  # writes a table so many times over


def packed_text(path: Path, header: str, block: str, times: int) -> None:
    path.write_bytes(gzip.compress(header.encode()) + gzip.compress(block.encode()) * times)


def csv_rows(path: Path, millions: int = 101, row: str = "2026-01-05,job1,van1,12.5\n") -> None:
    packed_text(path, "episode,arrival,item,weight\n", row * MILLION, millions)


def csv_matrix(path: Path, millions: int = 101, items: int = 1000) -> None:
    header = ",".join(["arrival", *(f"van{item}" for item in range(items))])
    packed_text(path, header + "\n", ("job" + ",1.5" * items + "\n") * (MILLION // items), millions)


def json_rows(path: Path, millions: int = 101) -> None:
    packed_text(path, "", '{"arrival":1,"item":"a","weight":2}\n' * MILLION, millions)


def json_matrix(path: Path, millions: int = 101, items: int = 1000) -> None:
    row = '{"arrival":"job"' + "".join(f',"van{item}":1.5' for item in range(items)) + "}\n"
    packed_text(path, "", row * (MILLION // items), millions)


def zipped_csv_rows(path: Path) -> None:
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive, archive.open("log.csv", "w") as file:
        file.write(b"arrival,item,weight\n")
        file.writelines([b"job1,van1,12.5\n" * MILLION] * 101)


def write_parquet(path: Path, table: pa.Table, times: int) -> None:
    """Without Arrow's own schema, so that a dictionary is plain text to whoever reads it, as from other programs."""
    with parquet.ParquetWriter(path, table.schema, compression="zstd", store_schema=False) as writer:
        for _ in range(times):
            writer.write_table(table)


def write_arrow(path: Path, table: pa.Table, times: int, new: Callable = pa.ipc.new_file) -> None:
    with new(path, table.schema, options=pa.ipc.IpcWriteOptions(compression="zstd")) as writer:
        for _ in range(times):
            writer.write_table(table)


def write_packed_stream(path: Path, table: pa.Table, times: int) -> None:
    with pa.CompressedOutputStream(str(path), "zstd") as file, pa.ipc.new_stream(file, table.schema) as writer:
        for _ in range(times):
            writer.write_table(table)


def write_orc(path: Path, table: pa.Table, times: int) -> None:
    """ORC's writer takes no dictionaries, but makes its own."""
    types = [field.type.value_type if pa.types.is_dictionary(field.type) else field.type for field in table.schema]
    plain = table.cast(pa.schema(zip(table.column_names, types, strict=True)))
    with orc.ORCWriter(path, compression="zstd", dictionary_key_size_threshold=1.0) as writer:
        for _ in range(times):
            writer.write(plain)


def long_form(rows: int, name: str = "van") -> pa.Table:
    items = pa.DictionaryArray.from_arrays(np.zeros(rows, np.int32), [name])
    return pa.table({"arrival": np.ones(rows, np.int64), "item": items, "weight": np.ones(rows)})


def wide_form(rows: int, items: int) -> pa.Table:
    names = ["arrival", *(f"van{item}" for item in range(items))]
    return pa.table([pa.array(np.ones(rows))] * len(names), names=names)


def typed_rows(write: Writer, path: Path, millions: int = 101) -> None:
    write(path, long_form(MILLION), millions)


def typed_matrix(write: Writer, path: Path, millions: int = 101, items: int = 1000) -> None:
    write(path, wide_form(MILLION * min(millions, 10) // items, items), -(-millions // 10))


def huge_name(write: Writer, path: Path, size: int = MILLION, rows: int = 100, times: int = 50) -> None:
    write(path, long_form(rows, "v" * size), times)


def one_batch(path: Path) -> None:
    write_arrow(path, wide_form(51 * MILLION, 2), 1)


def csv_header(path: Path, millions: int = 1) -> None:
    packed_text(path, "arrival", "".join(f",van{item}" for item in range(MILLION)), millions)
    with path.open("ab") as file:
        file.write(gzip.compress(b"\njob" + b",1" * MILLION + b"\n"))


def typed_header(write: Writer, path: Path) -> None:
    write(path, wide_form(1, MILLION), 0)


def folder_of(count: int, make: Maker, path: Path) -> None:
    path.mkdir()
    make(path / "part0")
    for number in range(1, count):
        shutil.copy(path / "part0", path / f"part{number}")


class Case(NamedTuple):
    name: str
    make: Maker
    limit: str  # that the message must name


ROWS, EDGES, COLUMNS = "100,000,000 rows", "100,000,000 edges", "999,999 columns"
TEXT, DICTIONARY = "2,048 MiB", "128 MiB"
WRITERS: dict[str, Writer] = {
    "parquet": write_parquet,
    "feather": write_arrow,
    "arrow stream": partial(write_arrow, new=pa.ipc.new_stream),
    "orc": write_orc,
}


def cases() -> list[Case]:
    found = [
        Case("csv rows", csv_rows, ROWS),
        Case("csv rows in a zip", zipped_csv_rows, ROWS),
        Case("csv rows with quotes", partial(csv_rows, row='day,"job, 1",van1,12.5\r\n'), ROWS),
        Case("csv rows that are blank", partial(csv_rows, millions=200, row="\n"), ROWS),
        Case("csv narrow matrix", partial(csv_matrix, items=2), EDGES),
        Case("csv header", csv_header, COLUMNS),
        Case("csv header of 3 GB", partial(csv_header, millions=300), COLUMNS),
        Case("json header", partial(json_matrix, millions=1, items=MILLION), COLUMNS),
        Case("json rows", json_rows, ROWS),
        Case("parquet header", partial(typed_header, write_parquet), COLUMNS),
        Case("feather header", partial(typed_header, write_arrow), COLUMNS),
        Case("feather matrix in one batch", one_batch, EDGES),
        Case("packed arrow stream rows", partial(typed_rows, write_packed_stream), ROWS),
        Case("packed arrow stream matrix", partial(typed_matrix, write_packed_stream), EDGES),
    ]
    for name in ("parquet", "feather"):
        for megabytes, limit in ((120, TEXT), (600, DICTIONARY)):
            make = partial(huge_name, WRITERS[name], size=megabytes * MILLION, rows=1000, times=1)
            found.append(Case(f"{name} name of {megabytes} MB", make, limit))
    for name, rows, matrix in (("csv", csv_rows, csv_matrix), ("json", json_rows, json_matrix)):
        found += [Case(f"{name} matrix", matrix, EDGES), *in_folders(name, rows, matrix)]
    for name, write in WRITERS.items():
        rows, matrix = partial(typed_rows, write), partial(typed_matrix, write)
        found += [Case(f"{name} rows", rows, ROWS), Case(f"{name} matrix", matrix, EDGES)]
        found += [Case(f"{name} name", partial(huge_name, write), TEXT), *in_folders(name, rows, matrix)]
        found.append(Case(f"{name} folder of names", partial(folder_of, 51, partial(huge_name, write, times=1)), TEXT))
    return sorted(found, key=lambda case: case.name)


def in_folders(name: str, rows: Callable, matrix: Callable) -> list[Case]:
    """Files that are each within the limits."""
    return [
        Case(f"{name} folder of rows", partial(folder_of, 51, partial(rows, millions=2)), ROWS),
        Case(f"{name} folder of matrices", partial(folder_of, 51, partial(matrix, millions=2)), EDGES),
    ]


def read_apart(checkout: Path, path: Path) -> tuple[float, float, str]:
    """The peak of resident bytes, the seconds and the message."""
    environment, start = os.environ | {"PYTHONPATH": str(checkout / "src")}, time.perf_counter()
    with tempfile.TemporaryFile("w+") as output:
        process = psutil.Popen([sys.executable, "-c", READ, path], env=environment, stdout=output, stderr=output)
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            if process.memory_info().rss > 2 * MOST_BYTES or time.perf_counter() - start > 2 * MOST_SECONDS:
                process.kill()
            time.sleep(0.02)
        output.seek(0)
        message = (output.read().splitlines() or ["was ended"])[-1]
    return ended[2].ru_maxrss * (1 if sys.platform == "darwin" else 1024), time.perf_counter() - start, message


def holds(case: Case, checkout: Path) -> bool:
    with tempfile.TemporaryDirectory() as scratch:
        maker = multiprocessing.get_context("spawn").Process(target=case.make, args=[Path(scratch, "log")])
        maker.start()
        maker.join()
        size = sum(file.stat().st_size for file in Path(scratch).rglob("*"))
        peak, seconds, message = read_apart(checkout, Path(scratch, "log"))
    held = peak <= MOST_BYTES and seconds <= MOST_SECONDS and case.limit in message
    figures = f"{size / 1e6:6.1f} MB  peak {peak / 1e9:4.2f} GB  {seconds:5.1f} s"
    print(f"{'ok' if held else 'MISS':4}  {case.name:32}{figures}  {message:.160}", flush=True)
    return held


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="run only the cases whose names have one of these")
    parser.add_argument("--checkout", type=Path, default=Path(__file__).resolve().parents[1], help="to read with")
    arguments = parser.parse_args()
    chosen = [case for case in cases() if any(word in case.name for word in arguments.words or [""])]
    if missed := [case.name for case in chosen if not holds(case, arguments.checkout.resolve())]:
        sys.exit(f"Missed: {', '.join(missed)}.")


if __name__ == "__main__":
    main()
