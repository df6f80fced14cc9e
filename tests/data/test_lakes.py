"""The folders of Delta, Iceberg and Hudi tables, and Hive's null partition."""

from pathlib import Path

import pyarrow as pa
import pytest
from helpers.tables import LOG, assert_whole, saved, zipped
from pyarrow import parquet

from lomar import read_table

RECORDS = {
    "Delta": "_delta_log/00000000000000000000.json",
    "Iceberg": "metadata/00001-5b1f6c1e-7d52-4c0b-9a41-0c6f3e2d8a77.metadata.json",
    "Hudi": ".hoodie/timeline/20250509070000000.commit",
}


def lake_files(lake, root):
    return {f"{root}{RECORDS[lake]}": b"{}", f"{root}data/site=a/rows.parquet": LOG.to_parquet()}


def save_all(files):
    for name, content in files.items():
        saved(name, content)


@pytest.mark.parametrize("lake", RECORDS)
@pytest.mark.parametrize("given", ["house/jobs", "house", "house/jobs/data", "house/jobs/data/site=a", "link"])
def test_a_lake_is_refused_from_above_and_from_within(lake, given):
    save_all(lake_files(lake, "house/jobs/"))
    Path("link").symlink_to("house/jobs/data")
    with pytest.raises(ValueError, match=f"{lake} table.*deleted.*Export the table to Parquet"):
        read_table(given)


@pytest.mark.parametrize("lake", RECORDS)
@pytest.mark.parametrize("root", ["", "jobs/"])
@pytest.mark.parametrize("given", ["drop/jobs.zip", "drop"])
def test_a_zip_of_a_lake_is_refused(lake, root, given):
    saved("drop/jobs.zip", zipped(lake_files(lake, root)))
    with pytest.raises(ValueError, match=f"{lake} table"):
        read_table(given)


def test_a_lake_is_refused_as_the_items_table():
    save_all(lake_files("Delta", "vans/"))
    with pytest.raises(ValueError, match=r"vans: this is a Delta table.*deltalake"):
        read_table(LOG, "vans")


def test_what_only_lies_near_a_lake_is_read():
    save_all(lake_files("Delta", "log/_attic/") | {"log/metadata/survey.metadata.json": b"{}", "log/all.csv": LOG})
    assert_whole(read_table("log"))
    assert_whole(read_table("log/_attic/data/site=a/rows.parquet"))


@pytest.mark.parametrize("role", ["episode", "item"])
def test_a_null_partition_is_an_empty_cell(role):
    log = LOG.astype({role: "string"})
    log.loc[20, role] = None
    parquet.write_to_dataset(pa.Table.from_pandas(log, preserve_index=False), "log", [role])
    with pytest.raises(ValueError, match=f"HIVE_DEFAULT_PARTITION.*line 2: the {role} is empty"):
        read_table("log")
