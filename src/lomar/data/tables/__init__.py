"""Users' logs: CSV, TSV, xlsx, Parquet, Arrow, ORC and JSON, in long or wide form."""

from lomar.data.tables.log import read_log, read_table
from lomar.data.tables.table import Table
from lomar.data.tables.writing import write_table

__all__ = ["Table", "read_log", "read_table", "write_table"]
