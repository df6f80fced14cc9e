"""A small invented log, and saving and reading it."""

import io
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

from lomar import read_table
from lomar.data.tables.notes import noted

DATES = [f"2025-05-{day:02}" for day in range(9, 17)]


def invented(first="2025-05-09 07:00", days=8, hours=11):
    rng, rows = np.random.default_rng(3), []
    for day in range(days):
        start = pd.Timestamp(first) + pd.Timedelta(days=day)
        for job, second in enumerate(np.sort(rng.choice(hours * 3600, 6, replace=False))):
            time = start + pd.Timedelta(seconds=int(second))
            rows += [(str(start.date()), 6 * day + job, van, rng.integers(100, 3000) / 100, time) for van in (4, 5, 6)]
    return pd.DataFrame(rows, columns=["episode", "arrival", "item", "weight", "time"])


LOG = invented()
TIMED = LOG.drop(columns="episode")


def text(frame):
    return frame.to_csv(index=False).encode()


def saved(name, content):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_bytes(content if isinstance(content, bytes) else text(content))
    return name


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def heard(*arguments, **options):
    """The table, and its warnings as one text."""
    with noted() as notes:
        return read_table(*arguments, **options), "\n".join(notes)


def assert_whole(table, log=LOG):
    assert sorted(table.item_names) == ["4", "5", "6"]
    assert table.episode_names == sorted(set(log.episode))
    assert table.with_items(["4", "5", "6"]).weights.ravel().tolist() == log.weight.tolist()


def read(content, name="log.csv", **options):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(name, **options)


HEAD = "arrival,item,weight\n"
