"""A hotel's own file as bundles, and the guide that shows it."""

import re
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest
from support import ROOT, code_blocks, metrics, run

import lomar

ROOMS = {"single": 1, "double": 2}
BOOKINGS = """room_type,first_night,nights,rate,booked
single,2026-03-03,2,50,2026-02-20
double,2026-03-07,4,100,2026-02-01
double,2026-03-15,3,80,2026-03-14
"""


def tables_of(text=BOOKINGS, **options):
    Path("bookings.csv").write_text(text)
    return lomar.hotel_tables("bookings.csv", ROOMS, **{"episode_nights": 7, "start": "2026-01-05"} | options)


def test_a_stay_that_crosses_a_cut_holds_its_room_on_both_sides(caplog):
    tables = tables_of(max_rate=200, upgrades={"single": {"double": 0.9}})
    assert [tuple(row.values()) for row in tables["log"].to_pylist()] == [
        ("2026-03-02", 1, "single nights 2-3", 100, -10),
        ("2026-03-02", 1, "double nights 2-3", 90, -10),
        ("2026-03-02", 2, "double nights 6-7", 200, -29),
        ("2026-03-09", 2, "double nights 1-2", 200, -36),
        ("2026-03-09", 3, "double nights 7-7", 80, 5),  # the season ends here
    ]
    assert "past the end of an episode: 2 of 3 stays; the first is on line 3" in caplog.text
    table = lomar.read_table(tables["log"], tables["items"], bundles=tables["bundles"])
    assert table.arrival_names[0] == ["2", "1"]
    assert table.bundles.plain(table.item_names)["double nights 6-7"] == {"double night 6": 1, "double night 7": 1}
    assert table.w_max[table.choice_names.index("double nights 6-7")] == 400
    assert table.capacity.tolist() == [1] * 7 + [2] * 7


def test_cut_stays_are_told_of_and_bare_bookings_count_their_nights(caplog):
    frame = pd.DataFrame({"Kind": "double", "first_night": [12, 14], "nights": [4, 1]})
    tables = lomar.hotel_tables(frame, ROOMS, episode_nights=7, start=0, crossing="cut", columns={"room_type": "Kind"})
    assert tables["log"].to_pydict() == {
        "episode": [7, 14],
        "arrival": [1, 2],
        "item": ["double nights 6-7", "double nights 1-1"],
        "weight": [2, 1],
    }
    assert "later nights are left out" in caplog.text
    assert "each night counts 1" in caplog.text


@pytest.mark.parametrize(
    ("row", "options", "message"),
    [
        ("suite,2026-03-03,1,50,2026-02-20", {}, "line 5: the room type 'suite' is not among `rooms`"),
        ("single,2026-03-03,0,50,2026-02-20", {}, "line 5: nights must be a whole number"),
        ("single,,1,50,2026-02-20", {}, "line 5: the first_night is empty"),
        ("single,2026-03-33,1,50,2026-02-20", {}, "line 5: "),
        ("", {"max_rate": 90}, "line 3: the rate 100 for a night is above max_rate=90"),
        ("", {"crossing": "refuse"}, "line 3: the stay runs past the end of its episode"),
        ("", {"upgrades": {"single": {"suite": 1}}}, "upgrades=suite is not allowed"),
        ("", {"start": 3}, "start=3 is not allowed: expected a date"),
    ],
)
def test_bad_bookings_are_refused(row, options, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        tables_of(BOOKINGS + row, **options)


def test_cancellations_reach_each_part_of_a_stay_or_are_told_of(caplog):
    frame = pd.DataFrame({"room_type": "double", "first_night": [5, 8, 9], "nights": [4, 1, 1], "booked": [1, 2.5, 3]})
    frame["cancelled"] = [4, 2, None]
    options = {"rooms": ROOMS, "episode_nights": 7, "start": 0}
    assert "cancelled" not in lomar.hotel_tables(frame, **options)["log"].column_names
    assert "`cancelled` is not read" in caplog.text

    options["columns"] = {"cancelled": "cancelled"}
    tables = lomar.hotel_tables(frame, **options)
    assert tables["log"]["cancelled"].to_pylist() == [4, -3, -4.5, None]
    with pytest.raises(ValueError, match="cancelled before the day on which it was booked"):
        lomar.hotel_tables(frame.assign(cancelled=0), **options)
    with pytest.raises(ValueError, match="cancellations need the column `booked`"):
        lomar.hotel_tables(frame.drop(columns="booked"), **options)


def test_dates_in_digits_are_not_taken_for_numbers_of_days():
    with pytest.raises(ValueError, match=r"line 2: '20260303' in 'first_night' is too large.*time_format"):
        tables_of(BOOKINGS.replace("-", ""))
    assert tables_of(BOOKINGS.replace("-", ""), time_format="%Y%m%d")["log"].equals(tables_of()["log"])


def test_the_guide_runs_as_written(capsys):
    for folder in ("flights", "hotel"):
        shutil.copytree(ROOT / "examples" / folder, Path("examples", folder))
    for line in "".join(code_blocks("docs/bundles.md", "sh")).replace("\\\n", " ").splitlines():
        command, *words = shlex.split(line)[1:]
        run(command, *words, *["logger=csv"] * (command == "train"))
    assert "Items, in the mean episode" in capsys.readouterr().out
    assert metrics("outputs/flights")["bundles"] == 4

    names = {}
    exec("".join(code_blocks("docs/bundles.md", "python")), names)
    assert names["run"].metrics["test"]["lomar"]["violations"] == 0
    assert names["decision"].name == "double nights 3-5"


def test_the_row_labels_of_a_filtered_frame_get_no_warning(caplog):
    tables = tables_of()
    bundles = tables["bundles"].to_pandas().query("bundle != 'single nights 1-2'").assign(note="")
    lomar.read_table(tables["log"], tables["items"], bundles=bundles)
    assert "the columns ['note'] are not used" in caplog.text
