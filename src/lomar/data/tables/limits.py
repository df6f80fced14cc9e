"""Refusing a table that is over the limits before it fills the memory."""

from collections.abc import Collection, Sequence

from lomar.data.tables import edges, sheet
from lomar.data.tables.sheet import Body, Sheet, Source, fail, plain
from lomar.data.tables.sizes import Gauge, Size, Wanted

MAX_TEXT = 2**31  # bytes, unless the rows are many and have no more than `TEXT_IN_A_ROW` each


def limited(table: Sheet, roles: Collection[str] | None) -> Sheet:
    """`table`, which now measures itself before it is read.

    A column that is read and is not named in `roles` is an item's. With `roles=None`, the table has no edges.
    """
    read = table.reader

    def reader(places: Sequence[int]) -> Body:
        items = [] if roles is None else [place for place in places if plain(table.header[place]) not in roles]
        check_gauges(table.path, table.gauges(Wanted(places, items)))
        return read(places)

    table.reader = reader
    return table


def check_gauges(path: Source, gauges: Sequence[Gauge]) -> None:
    """Refuse the files of one table if together they are too large. They are counted only if their bounds differ."""
    least = sum((gauge.least for gauge in gauges), Size())
    if cause := _excess(least, least.rows):
        fail(path, None, cause)
    if not _excess(sum((gauge.most for gauge in gauges), Size()), least.rows):
        return
    so_far = Size()
    for gauge in gauges:
        for piece in gauge.count():
            so_far += piece
            if cause := _excess(so_far, max(least.rows, so_far.rows)):
                fail(path, None, cause)


def _excess(size: Size, rows: float) -> str | None:
    """The limit that `size` is over, in words. The table is known to have at least these `rows`."""
    if size.rows > sheet.MAX_ROWS:
        return sheet.too_many_rows()
    if size.edges > edges.MAX_EDGES:
        return f"the table is over the limit of {edges.MAX_EDGES:,} edges"
    if size.text > max(MAX_TEXT, sheet.TEXT_IN_A_ROW * rows):
        limit = f"{MAX_TEXT // 2**20:,} MiB, and of {sheet.TEXT_IN_A_ROW} bytes for each row"
        return f"the table's text unpacks to over the limit of {limit}; shorten its longest names"
    return None
