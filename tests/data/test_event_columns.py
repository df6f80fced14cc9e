"""The columns preference, must, cancelled and actual_duration, from a log to all that moves or stores its episodes."""

import datetime
from math import inf, nan
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
import torch
from numpy.testing import assert_array_equal
from pyarrow import parquet

import lomar
from lomar import read_table
from lomar.data.history import Source, history_of
from lomar.data.lining_up import line_up
from lomar.data.remembered import recalled, remembered
from lomar.data.shifted import shifted_from
from lomar.data.tables import read_log
from lomar.data.tables.notes import noted
from lomar.data.tables.options import Reading
from lomar.data.tables.recorded import as_metadata
from lomar.data.tables.writing import write_edges
from lomar.evaluation.stress import climb
from lomar.matching import Clock, Problem, SparseInstances
from lomar.matching.shifts import Shift
from lomar.settings import Search
from lomar.timing.form import TimeForm

ALL = {role: role for role in ("preference", "must", "cancelled", "actual_duration")}
CANCELLED = {"cancelled": "cancelled"}
# The arrivals c and d come together, and b is out of order.
LOG = """episode,arrival,time,item,weight,duration,preference,must,cancelled,actual_duration
1,a,10,x,1,5,2,yes,30,7
1,a,10,y,2,5,-1.5,,30,
1,c,30,x,3,5,,N,30,0
1,d,30,x,4,5,1,,99,5
1,b,20,y,5,5,1,TRUE,,4
2,e,10,x,6,5,1,0,11,
2,f,15,y,7,5,0,1,,9
"""
DELAYS = [20, inf, 0, 69, 1, inf]
IN_ARRIVALS = [2, inf, 1, 1, 1, inf]


def saved(text=LOG):
    Path("log.csv").write_text(text)
    return "log.csv"


def heard(log, **options):
    with noted() as warnings:
        return read_table(log, **options), warnings


def jobs(times, **columns):
    """One edge for each arrival."""
    count = len(times)
    return pa.table({"arrival": range(count), "time": times, "item": ["x"] * count, "weight": [1] * count, **columns})


def assert_same_fields(edges, others):
    assert list(edges.fields) == list(others.fields)
    for field, values in edges.fields.items():
        assert_array_equal(values, others.fields[field], field.name)


def test_all_four_are_read_and_follow_their_arrivals_into_order():
    table, warnings = heard(saved(), columns=ALL)
    assert table.edges.preference.tolist() == [2, -1.5, 1, 0, 1, 1, 0]
    assert table.edges.must.tolist() == [1, 1, 0, 0, 0, 1]
    assert table.edges.cancelled.tolist() == DELAYS
    assert_array_equal(table.edges.actual_duration, [7, nan, 4, 0, 5, nan, 9])
    assert not warnings


def test_they_count_only_when_named_and_one_warning_says_how():
    table, (warning,) = heard(saved())
    assert [field.name for field in table.edges.fields] == ["time", "duration"]
    assert " ".join(f"dataset.columns.{role}={role}" for role in ALL) in warning
    assert not heard(saved(), columns=dict.fromkeys(ALL, "none"))[1]


def test_each_changes_the_digest_even_if_they_hold_the_same_numbers():
    log = jobs([0], duration=[1], extra=[1])
    named = [{}, *({role: "extra"} for role in ALL)]
    assert len({read_table(log, columns=columns).digest() for columns in named}) == 5


@pytest.mark.parametrize("cells", [[True, False, None], [1, 0, None], [1.0, 0.0, nan], ["Y", "no", "NA"]])
def test_must_may_be_typed(cells):
    assert read_table(jobs([1, 2, 3], must=cells), columns={"must": "must"}).edges.must.tolist() == [1, 0, 0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",yes,", ",2,", "line 2: the must is '2': expected true or false"),
        ("-1.5,,", "-1.5,no,", "line 3: the arrival 'a' has two values of must, yes and no"),
        ("-1.5,,30", "-1.5,,31", "line 3: the arrival 'a' has two values of cancelled, 30 and 31"),
        ("-1.5", "inf", "line 3: the preference 'inf' is infinite"),
        (",99,", ",29,", "line 5: the cancellation '29' is before the job's time"),
        (",99,5", ",99,-5", "line 5: the actual_duration '-5' is negative"),
        ("weight,duration", "weight,other", "line 1: an actual_duration needs a planned duration"),
        ("1,c,", "1,a,10,y,2,5,-1.5,,30,1\n1,c,", "line 4: two actual_durations for arrival 'a'"),
    ],
)
def test_a_bad_cell_is_refused_with_its_line(old, new, message):
    with pytest.raises(ValueError, match=message):
        read_table(saved(LOG.replace(old, new)), columns=ALL)


def test_a_repeated_row_may_have_an_empty_actual_duration():
    again = read_table(saved(LOG + "2,e,10,x,6,5,1,0,11,\n"), columns=ALL)
    assert again.digest() == read_table(saved(), columns=ALL).digest()


@pytest.mark.parametrize("cells", [[True, False], ["yes", None], [0, 1]])
@pytest.mark.parametrize("times", [[5, 6], ["2026-01-05 09:00", "2026-01-05 09:10"], None])
def test_yes_or_no_is_no_time_of_a_cancellation(cells, times):
    log = jobs(times or [0, 0], cancelled=cells)
    with pytest.raises(ValueError, match=r"the time of the cancellation is expected.*own time for 'at once'"):
        read_table(log if times else log.drop_columns("time"), columns=CANCELLED)


@pytest.mark.parametrize(
    ("time", "cancelled", "options"),
    [
        ("2026-01-05 09:00", "2026-01-05 09:30", {}),
        ("2026-01-05T09:00+01:00", "2026-01-05T08:30Z", {}),
        ("2026-03-29 01:45", "2026-03-29 03:15", {"timezone": "Europe/Berlin"}),
        ("01/02/2026 23:45", "02/02/2026 00:15", {"dayfirst": True}),
        ("05.01 09h00", "05.01 09h30", {"time_format": "%d.%m %Hh%M"}),
        ("23:45", "00:15", {}),
        (datetime.datetime(2026, 1, 5, 9), datetime.datetime(2026, 1, 5, 9, 30), {}),
    ],
)
def test_a_cancellation_has_the_form_of_the_times(time, cancelled, options):
    log = jobs([time], duration=["1 h"], cancelled=[cancelled])
    assert read_table(log, columns=CANCELLED, **options).edges.cancelled.tolist() == [1800]


def test_a_time_of_day_just_before_the_arrival_is_not_taken_for_tomorrow():
    with pytest.raises(ValueError, match="'08:59' is before the job's time"):
        read_table(jobs(["09:00"], cancelled=["08:59"]), columns=CANCELLED)


def test_rounding_never_delays_a_cancellation():
    times = np.arange(1, 400) / 10
    instants = np.minimum(np.arange(1, 400) * 3, 399) / 10
    assert (times + (instants - times) > instants).any()
    edges = read_table(jobs(times, duration=times, cancelled=instants), columns=CANCELLED).edges
    freed = (edges.time + edges.cancelled)[:, None] <= times
    assert_array_equal(freed, instants[:, None] <= times)


def test_without_durations_a_delay_counts_arrivals():
    turned_off = read_table(saved(), columns=ALL | {"duration": "none"})
    assert turned_off.edges.cancelled.tolist() == IN_ARRIVALS
    assert turned_off.ignored_columns == ["duration", "actual_duration"]
    lined_up, _ = line_up(read_table(saved(), columns=ALL), Problem.of(2, item_names=["x", "y"]), None, None, None)
    assert_same_fields(lined_up.edges, turned_off.edges)


def test_without_times_a_position_is_the_time():
    log = "episode,arrival,x,cancelled\n1,a,1,3.5\n1,b,1,2\n1,c,1,\n1,d,1,9\n2,e,1,2\n2,f,1,\n"
    assert read_table(saved(log), columns=CANCELLED).edges.cancelled.tolist() == [3, 1, inf, 1, 1, inf]
    with pytest.raises(ValueError, match=r"line 3: the cancellation at 1 is before the arrival, at 2.*counted from 1"):
        read_table(saved(log.replace("b,1,2", "b,1,1")), columns=CANCELLED)


@pytest.mark.parametrize(
    ("header", "cell", "options"),
    [
        ("real", "45 min", {}),
        ("real", datetime.timedelta(minutes=45), {}),
        ("real", 45, {}),
        ("real_hours", 0.75, {}),
        ("real", 0.75, {"duration_unit": "h"}),
    ],
)
def test_an_actual_duration_has_a_unit(header, cell, options):
    log = jobs(["2026-01-05 09:00"], minutes=[1], **{header: [cell]})
    edges = read_table(log, columns={"duration": "minutes", "actual_duration": header}, **options).edges
    assert edges.actual_duration.tolist() == [2700]


def test_actual_durations_in_another_unit_get_a_warning():
    log = jobs(["2026-01-05 09:00"], duration=["1 h"], real=[50])
    assert "If their units differ" in " ".join(heard(log, columns={"actual_duration": "real"})[1])


def test_wide_form_has_all_but_a_preference():
    log = saved("arrival,time,x,y,duration,must,cancelled,actual_duration\na,1,1,2,5,y,4,6\nb,2,,3,5,,,\n")
    columns = ALL | {"preference": None}
    edges = read_table(log, columns=columns).edges
    assert (edges.must.tolist(), edges.cancelled.tolist()) == ([1, 0], [3, inf])
    assert_array_equal(edges.actual_duration, [6, 6, nan])
    with pytest.raises(ValueError, match="give the log in long form"):
        read_table(log, columns=columns | {"preference": "y"})


def test_an_export_records_their_roles():
    log = jobs([1], duration=[5], preference=[2], must=[True], cancelled=[4], actual_duration=[6])
    parquet.write_table(log.replace_schema_metadata(as_metadata(TimeForm(), list(ALL))), "log.parquet")
    assert [values.tolist() for values in read_table("log.parquet").edges.fields.values()] == [
        [1], [5], [2], [1], [3], [6]
    ]  # fmt: skip


def test_a_log_may_lack_the_columns_of_a_models_or_give_them_their_usual_names():
    models = Reading(columns={role: f"our {role}" for role in ALL})
    assert_same_fields(read_log(saved(), None, Reading().over(models)).edges, read_table(saved(), columns=ALL).edges)
    assert not read_log(jobs([1]), None, Reading().over(models)).edges.fields


def test_remembered_days_keep_them_when_they_are_joined_by_days_without():
    table = read_table(saved(), columns=ALL)
    old = Source(*recalled(remembered(table.days(np.array([1])), table.capacity)))
    new = Source(read_table(saved()).days(np.array([0])), np.ones((1, 2)))
    edges = history_of([old, new], None, None).table.edges
    assert (edges.must.tolist(), edges.cancelled.tolist()) == ([0, 1, 0, 0, 0, 0], [1, *[inf] * 5])
    assert_array_equal(edges.actual_duration, [nan, 9, *[nan] * 5])


def test_shifted_arrivals_keep_their_delays():
    table = read_table(saved(), columns=ALL)
    edges = shifted_from(table, 0, Shift(traffic=2.0), table.w_max, np.random.default_rng(0)).edges
    by_first_weight = dict(zip([1, 5, 3, 4, 6, 7], DELAYS, strict=True))
    assert edges.cancelled.tolist() == [by_first_weight[weight] for weight in edges.weight[edges.first_edge[:-1]]]


@pytest.mark.parametrize("columns", [ALL, ALL | {"duration": "none"}], ids=["durations", "none"])
@pytest.mark.parametrize("dated", [None, False, True], ids=["no clock", "numbers", "dates"])
def test_a_written_table_reads_back_the_same(columns, dated):
    table = read_table(saved(), columns=columns)
    edges = table.edges._replace(progress=np.array([0, 0.5, 0.5, 1, 0, 1]))  # the clock cannot tell b from c
    clock = None if dated is None else Clock.fit(edges, table.times.values, 1, dated, None)
    assert (clock is None) == (dated is None)
    write_edges("out.csv", edges, table.item_names, clock)
    assert_same_fields(read_table("out.csv", columns={field.name: field.name for field in edges.fields}).edges, edges)


def test_the_stress_search_moves_them_with_their_owners():
    class Scores:
        def __init__(self, instances):
            self.reward = self.expert_reward = np.ones(len(instances))
            self.violated = np.zeros(len(instances), bool)

    table, problem = line_up(read_table(saved(), columns=ALL), None, None, None, None)
    start = SparseInstances(problem, table.edges.episodes([0]), torch.zeros(1, dtype=torch.int64))
    edges = climb(Search(rounds=20, radius=1e-9), Scores, start, np.random.default_rng(0))[0].edges
    weights = edges.weight.round().astype(int)
    assert weights.tolist() != [1, 2, 5, 3, 4]
    assert_array_equal(edges.actual_duration, np.array([0, 7, nan, 0, 5, 4])[weights])
    assert_array_equal(edges.cancelled[edges.arrival], np.array([0, 20, 20, 0, 69, inf])[weights])


def test_inspect_counts_them():
    assert (
        "Events\n  With a preference above 0: 4 of 6 arrivals.\n  Must be served: 3 of 6 arrivals.\n"
        "  Cancelled: 4 of 6 arrivals.\n  Not as planned: 2 early and 2 late, of 7 edges."
    ) in lomar.inspect(saved(), columns=ALL).text()
    assert "Events" not in lomar.inspect(saved()).text()


def test_inspect_suggests_their_roles():
    names = dict(zip(ALL, ("rank", "mustServe", "cancel_time", "actual_minutes"), strict=True))
    warnings = lomar.inspect(saved(LOG.replace(",".join(ALL), ",".join(names.values())))).warnings
    for role, name in names.items():
        assert sum(f"dataset.columns.{role}={name} " in warning for warning in warnings) == 1
