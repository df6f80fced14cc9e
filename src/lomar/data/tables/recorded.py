"""An export's tables, and the options that its log carries with it, so that it is read rightly with none given."""

import json
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyarrow import parquet

from lomar.data.tables.options import Reading, is_own
from lomar.timing.ending import DailyEnd
from lomar.timing.form import TimeForm

KEY = b"lomar"  # in the metadata of a Parquet file
SERVED_DAY_STARTS = "served_day_starts"  # in seconds after midnight; it places a daily end, and cuts no episodes
LOG = "log.parquet"
ITEMS = "items.parquet"
BUNDLES = "bundles.parquet"
DECISIONS = "decisions.parquet"


def is_export(folder: Any) -> bool:
    names = (LOG, ITEMS, DECISIONS)
    return isinstance(folder, str | os.PathLike) and all(Path(folder, name).is_file() for name in names)


def tables_of(log: Any, items: Any, bundles: Any) -> tuple[Any, Any, Any]:
    """The folder of an export stands for its log, with its own items and bundles unless there are others."""
    if not is_export(log):
        return log, items, bundles
    if items is None:
        items = Path(log, ITEMS)
    if bundles is None and Path(log, BUNDLES).is_file():
        bundles = Path(log, BUNDLES)
    return Path(log, LOG), items, bundles


def options_for(form: TimeForm) -> dict[str, Any]:
    """Those with which a log in this form gives the same form again."""
    options = {
        "duration_unit": form.duration_unit,
        "time_unit": None if form.dated else form.unit,
        "timezone": form.clock.zone,
        "dayfirst": form.dayfirst,
    }
    return {name: value for name, value in options.items() if value is not None}


def as_metadata(form: TimeForm, fields: Sequence[str] = (), end: DailyEnd | None = None) -> dict[bytes, str]:
    """`fields` are those of the log whose columns must be named to count. `end` is that of the model that served."""
    columns = {"columns": {name: name for name in fields}} if fields else {}
    days = {SERVED_DAY_STARTS: end.day_starts} if end and end.day_starts != end.time else {}
    return {KEY: json.dumps(options_for(form) | columns | days)}


def with_recorded_options(path: Any, how: Reading) -> Reading:
    """They count unless others were given for this very file. An export's columns have their usual names, and its
    episodes are those that were served.
    """
    if (recorded := recorded_options(path)) is None:
        return how
    taken = {name: recorded.get(name) for name in ("duration_unit", "time_unit") if not is_own(getattr(how, name))}
    taken |= {name: recorded.get(name) for name in ("timezone", "dayfirst") if getattr(how, name) is None}
    if not is_own(how.period):
        taken |= {"period": None, "day_starts": None}
    if how.columns is None:
        taken["columns"] = recorded.get("columns")
    elif isinstance(how.columns, dict):
        own = {role: name for role, name in how.columns.items() if is_own(name)}
        taken["columns"] = recorded.get("columns", {}) | own
    return replace(how, **taken)


def recorded_options(path: Any) -> dict[str, Any] | None:
    """None unless the file is an export's."""
    if isinstance(path, str | os.PathLike) and Path(path).suffix == ".parquet" and Path(path).is_file():
        with suppress(pa.ArrowException, OSError, KeyError, ValueError, TypeError):  # a fault is named by the reader
            return dict(json.loads(parquet.read_metadata(path).metadata[KEY]))
    return None
