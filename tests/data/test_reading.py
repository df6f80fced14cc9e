"""Logs as warehouses, Spark and pandas export them: packed, sharded, out of order, and with their ids retyped."""

import bz2
import gzip
import lzma
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from helpers.tables import DATES, LOG, TIMED, assert_whole, heard, invented, saved, text, zipped

from lomar import read_table
from lomar.data.tables import formats, packing
from lomar.data.tables.writing import write_edges

PACKERS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zst": lambda data: pa.compress(data, "zstd", asbytes=True),
    "zip": lambda data: zipped({"export/log.csv": data, "__MACOSX/._log.csv": b"\0\5"}),
}


@pytest.mark.parametrize("codec", PACKERS)
def test_packed_files(codec):
    pack = PACKERS[codec]
    for name, content in {f"log.csv.{codec}": text(LOG), "nameless": LOG.to_parquet()}.items():
        table, said = heard(saved(name, pack(content)), saved("items", pack(b"item,capacity\n4,3\n5,3\n6,3\n")))
        assert_whole(table)
        assert (table.capacity.tolist(), said) == ([3, 3, 3], "")
    with pytest.raises(ValueError, match="cut short"):
        read_table(saved("short", pack(text(LOG))[:-40]))


@pytest.mark.parametrize("codec", PACKERS)
def test_the_limit_holds_for_what_a_file_unpacks_to(codec, monkeypatch):
    monkeypatch.setattr(packing, "HELD", 1024)
    assert_whole(read_table(saved("log", PACKERS[codec](text(LOG)))))
    monkeypatch.setattr(formats, "MAX_BYTES", len(text(LOG)) - 1)
    with pytest.raises(ValueError, match="unpacks to over the limit"):
        read_table("log")


@pytest.mark.parametrize("codec", ["gz", "bz2", "xz", "zst"])
def test_packed_files_joined_end_to_end(codec):
    assert_whole(read_table(saved("log", PACKERS[codec](text(LOG)[:999]) + PACKERS[codec](text(LOG)[999:]))))


def test_every_file_of_a_folder_is_read_or_accounted_for():
    for (date, day), codec in zip(LOG.groupby("episode"), [*PACKERS, None, None, None], strict=True):
        content = text(day.drop(columns=["episode", "time"]))
        saved(f"log/{date}.csv.{codec}" if codec else f"log/{date}", PACKERS[codec](content) if codec else content)
    Path("log/2025-05-13.csv.zip").write_bytes(zipped({"2025-05-13.csv": text(LOG[72:90].iloc[:, 1:4])}))
    others = {"a.csv": b"", "b.gz": gzip.compress(b""), "c": LOG[:0].to_parquet(), "d.jsonl": b'{"a": 1, "b": 2}\n'}
    for name, content in (others | {"_SUCCESS": b"", "e.csv.bak": text(LOG), "_f.csv": text(LOG)}).items():
        saved(f"log/{name}", content)
    table, said = heard("log")
    assert_whole(table)
    assert set(table.origin.passed_over) == {*others, "_SUCCESS", "e.csv.bak", "_f.csv"}
    assert [name for name in table.origin.passed_over if repr(name) not in said] == ["_SUCCESS"]


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("0001_part_00", LOG.to_csv(index=False, header=False).encode(), "no header"),
        ("b.dat", LOG.to_parquet()[:-9], "Parquet"),
        ("b.csv", text(LOG.drop(columns="weight")), "no column 'weight'"),
    ],
    ids=["headless", "cut short", "lacks a column"],
)
def test_a_faulty_shard_refuses_the_folder(name, content, cause):
    saved("log/a.parquet", LOG.to_parquet())
    with pytest.raises(ValueError, match=f"{name}.*{cause}"):
        read_table(Path(saved(f"log/{name}", content)).parent)


def test_shards_that_cut_across_days():
    shuffled = TIMED.sample(frac=1, random_state=0)
    shards = {f"part-{n:05}": shuffled[n::3].to_parquet() if n else text(shuffled[::3]) for n in range(3)}
    for name, content in shards.items():
        saved(f"log/{name}", content)
    assert_whole(read_table("log"))
    assert_whole(read_table(saved("log.zip", zipped(shards))))
    for n in range(3):
        saved(f"bare/part-{n:05}.csv", TIMED[48 * n : 48 * n + 48].drop(columns="time"))
    assert "look like shards" in heard("bare")[1]


@pytest.mark.parametrize("dropped", [[], ["episode"], ["time"]])
@pytest.mark.parametrize("wide", [False, True])
def test_exports_that_overlap(dropped, wide):
    log = LOG.pivot(index=["episode", "arrival", "time"], columns="item", values="weight").reset_index()
    log = (log if wide else LOG).drop(columns=dropped).rename(columns=str)
    saved("log/a.csv", log[: 2 * len(log) // 3])
    saved("log/b.parquet", (later := log[len(log) // 3 :].copy()).to_parquet(index=False))
    table, said = heard("log")
    assert_whole(table)
    assert f"left out {len(log) // 3} duplicate rows" in said
    later.loc[later.index[1], "5" if wide else "weight"] = np.nan if wide else 31.0
    saved("log/b.parquet", later.to_parquet(index=False))
    with pytest.raises(ValueError, match=r"b\.parquet, line 3: .*(two weights|has a row already)"):
        read_table("log")


def test_days_from_time_and_other_periods():
    assert_whole(read_table(TIMED.assign(arrival=TIMED.arrival % 6)))
    assert read_table(TIMED, period="week").episode_names == ["2025-05-05", "2025-05-12"]
    assert read_table(LOG, period="month").episode_names == ["2025-05"]
    assert read_table(TIMED, period="6h").episode_names[:2] == ["2025-05-09 06:00:00", "2025-05-09 12:00:00"]
    assert read_table(TIMED, period="none").lengths == [48]
    table, said = heard(TIMED.assign(time=TIMED.time.astype("datetime64[ms]").astype("int64")))
    assert_whole(table)
    assert "1970" in said
    serial = TIMED.assign(time=(TIMED.time - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1))
    assert "period=day" in heard(serial)[1]
    assert_whole(read_table(serial, period="day"))
    assert "'created_at' is not used" in heard(TIMED.rename(columns={"time": "created_at"}))[1]
    for options in ({"period": "fortnight"}, {"day_starts": 24}, {"period": "day"}):
        with pytest.raises(ValueError, match=next(iter(options))):
            read_table(LOG.drop(columns="time"), **options)


def test_nights():
    nights = invented("2025-05-09 22:00", hours=5)
    assert "day_starts=13" in heard(nights.drop(columns="episode"))[1]
    for hour in (12, "06:30"):
        assert_whole(read_table(nights.drop(columns="episode"), day_starts=hour), nights)
    for date, night in nights.groupby("episode"):
        saved(f"log/{date}.csv", night.drop(columns="episode"))
    assert_whole(read_table("log"), nights)


def test_an_items_table_may_still_name_days_by_their_files():
    for number, (_, day) in enumerate(LOG.groupby("episode")):
        saved(f"log/day{number}.csv", day.drop(columns="episode"))
    items = pd.DataFrame({"episode": [f"day{number}" for number in range(8)], "item": 4, "capacity": range(8)})
    assert read_table("log", items).capacities[:, 0].tolist() == list(range(8))


@pytest.mark.parametrize("spelled", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%Y%m%d", "export_%Y_%m_%d", "%d %b %Y"])
def test_days_go_by_the_dates_in_their_names(spelled):
    log = LOG.assign(episode=LOG.time.dt.strftime(spelled)).drop(columns="time")
    table = read_table(pd.concat([log[54:90], log[90:], log[:54]]))
    assert table.weights.ravel().tolist() == LOG.weight.tolist()


def test_the_newest_day_first():
    items = pd.DataFrame({"episode": DATES, "item": 4, "capacity": range(8)})[::-1]
    table = read_table(LOG[::-1], items)
    assert_whole(table)
    assert table.capacities[-1].max() == 7
    named = LOG.assign(episode="shift " + (9 - LOG.arrival // 6).astype(str))
    assert read_table(named[::-1]).episode_names[0] == "shift 9"
    assert "count down" in heard(named.drop(columns="time"))[1]
    unclear = pd.DataFrame({"episode": ["02/03/25", "01/04/25", "03/02/25", "01/01/25"], "arrival": 1, "x": 1})
    with pytest.raises(ValueError, match="dayfirst"):
        read_table(unclear)


@pytest.mark.parametrize("hour", ["2025-10-26 02", "2025-11-02 01"])
def test_the_hour_that_comes_twice(hour):
    minutes = pd.to_timedelta([-20, 5, 35, 55, 15, 45, 70], "min")
    log = pd.DataFrame({"arrival": list("abcdefg"), "time": pd.Timestamp(f"{hour}:00") + minutes, "x": 1})
    for rows in (log, log[::-1]):
        table, said = heard(rows)
        assert (table.arrival_names, "clock change" in said) == ([list("abcdefg")], True)
    assert "clock change" in heard(log.iloc[[3, 0, 5, 1, 6, 2, 4]])[1]
    table, said = heard(log.assign(time=log.time + pd.Timedelta(days=1)))
    assert (table.arrival_names, said) == ([list("abecfdg")], "")


@pytest.mark.parametrize(
    "retyped", [float, np.float32, "{}.0".format, "{},00".format, "{}.0E0".format, lambda n: Decimal(f"{n}.000000")]
)
def test_ids_that_were_retyped(retyped):
    later = LOG[70:].assign(item=LOG.item[70:].map(retyped), arrival=LOG.arrival[70:].astype(float))
    saved("log/a.csv", LOG[:70])
    saved("log/b.parquet", later.to_parquet())
    table = read_table("log", pd.DataFrame({"item": map(retyped, (4, 5, 6)), "capacity": 2}))
    assert_whole(table)
    assert table.capacity.tolist() == [2, 2, 2]


def test_ids_that_differ_stay_apart():
    names = ["007", "7", "7.5", "7.50", "07.0", "1e3", "1,000", "1000"]
    assert read_table(pd.DataFrame({"arrival": 1, "item": names, "weight": 1})).item_names == names
    same = pd.DataFrame({"arrival": range(4), "item": ["Zo\xeb", "Zoe\u0308", "4E+01", "40"], "weight": 1})
    assert read_table(same).item_names == ["Zo\xeb", "40"]
    assert "every digit" in heard(pd.DataFrame({"arrival": 1, "item": [2.0**60, 3.0], "weight": 1}))[1]


def test_days_that_were_retyped():
    days = pd.to_datetime(LOG.episode)
    items = pd.DataFrame({"episode": DATES, "item": 4, "capacity": 2})
    for episode in (days, days.dt.tz_localize("Asia/Tokyo"), days.dt.date, LOG.episode + "T00:00:00.000Z"):
        assert_whole(read_table(LOG.assign(episode=episode), items))
    assert_whole(read_table(LOG, items.assign(episode=pd.to_datetime(DATES))))
    for spelled in ("%d/%m/%Y", "%b %d, %Y"):
        assert_whole(read_table(LOG, items.assign(episode=pd.to_datetime(DATES).strftime(spelled))))
    table, said = heard(LOG, pd.concat([items, pd.DataFrame([["Total", 32, 16]], columns=items.columns)]))
    assert_whole(table)
    assert "as a total" in said
    for frequency in ("D", "W", "W-WED", "M"):
        periods = days.dt.to_period(frequency)
        assert read_table(LOG.assign(episode=periods)).episode_names == sorted(set(periods.astype(str)))
    LOG.assign(episode=days.dt.to_period("D")).to_parquet("log.parquet")
    afresh = "import lomar; print(*lomar.read_table('log.parquet').episode_names)"
    assert subprocess.check_output([sys.executable, "-c", afresh], text=True).split() == DATES


@pytest.mark.parametrize(("item", "weight"), [("courierId", "tip"), ("cab", "price"), ("ad_id", "Net revenue")])
def test_a_log_of_only_the_matches_that_were_made(item, weight):
    made = LOG[LOG.item - 4 == LOG.arrival % 3]
    own = made.rename(columns={"item": item, "weight": weight})
    with pytest.raises(ValueError, match=f"columns.item={item} dataset.columns.weight={weight}"):
        read_table(own)
    assert "no alternatives" in heard(own, columns={"item": item, "weight": weight})[1]
    assert "holds ids" in heard(made.rename(columns={"item": "wer", "weight": "betrag"}))[1]


def test_costs_become_savings():
    log = pd.DataFrame({"arrival": list("aabb"), "item": list("xyxy"), "Cost": [0, 2.5, 12, None]})
    with pytest.raises(ValueError, match=r"minimise 'Cost'.*unserved_cost"):
        read_table(log)
    assert "is maximised" in heard(log, columns={"weight": "cost"})[1]
    table, said = heard(log, unserved_cost=10)
    assert (table.weights.tolist(), table.w_max.tolist()) == ([[[10, 7.5], [0, 0]]], [10, 10])
    assert "1 cost is not below" in said
    assert read_table(saved("wide.csv", b"arrival,x,y\na,0,\n"), unserved_cost=4).weights.tolist() == [[[4, 0]]]
    with pytest.raises(ValueError, match=r"row 0.*negative"):
        read_table(log.assign(Cost=-1), unserved_cost=10)


def test_savings_are_written_back_as_costs():
    table = read_table(saved("wide.csv", b"arrival,x,y\na,0,\nb,,\nc,1,3\n"), unserved_cost=4)
    write_edges("out.csv", table.edges, table.item_names, unserved_cost=4)
    assert read_table("out.csv", unserved_cost=4).weights.tolist() == [[[4, 0], [0, 0], [3, 1]]]


def test_a_negative_weight_is_no_edge():
    table, said = heard(saved("log.csv", b"arrival,x,y,z\na,-1,$2,($3.50)\nb,-$4,5,6\n"))
    assert table.weights.tolist() == [[[0, 2, 0], [0, 5, 6]]]
    assert "3 weights are negative" in said


@pytest.mark.parametrize("money", ["${}", "{} €", "£ {}", "CHF {}", "{} kr", "R${}"])
def test_currencies(money):
    log = LOG.assign(weight=LOG.weight.map(money.format))
    assert_whole(read_table(saved("log.csv", log)))
    log.loc[7, "weight"] = "¥12"
    with pytest.raises(ValueError, match=r"line 9.*one currency"):
        read_table(saved("log.csv", log))


def test_a_column_of_currencies():
    assert_whole(read_table(LOG.assign(currency="EUR")))
    with pytest.raises(ValueError, match="one currency"):
        read_table(LOG.assign(currency=["EUR", "USD"] * 72))
