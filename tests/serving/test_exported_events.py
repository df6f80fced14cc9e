"""What events leave in an export."""

import json
import shlex
from pathlib import Path

import pandas as pd
import pytest
from helpers.jobs import day_of_jobs
from helpers.serving import ask
from support import QUICK, run

from lomar import Matcher, read_table
from lomar.serving.export import export


def job(key, time, **more):
    lasts = {"ada": 60, "ben": 90, "cem": 20}
    return {"id": key, "weights": dict.fromkeys(lasts, 50), "time": f"2026-04-{time}", "duration": lasts} | more


def exported(matcher, *lines, **options):
    """The edges of the log, which lomar must be able to read with no option."""
    answers = ask(matcher, *lines)
    assert not [own for own in answers if "error" in own]
    export(Path("state"), Path("out"), **options)
    table = read_table("out/log.parquet", "out/items.parquet")
    log = pd.read_parquet("out/log.parquet")
    assert {field.name for field in table.edges.fields} >= {"must", "cancelled", "actual_duration"} & set(log)
    return log[log.weight > 0], table


def by_item(log, arrival, column):
    own = log[log.arrival == arrival]
    return dict(zip(own["item"], own[column], strict=True))


def test_ends_move_every_edge_and_belong_to_their_arrival(dispatcher):
    lines = [job(1, "01 08:00", force="ben", expert="ada"), {"end": 1, "time": "2026-04-01 09:00"}]
    lines += [job(2, "01 12:00", expert="ada"), {"end": 2, "expert_time": "2026-04-01 12:30"}]
    lines += [job(3, "01 23:30", expert="ben"), job(4, "01 23:40", expert="ada"), {"reset": True, "keep_running": True}]
    lines += [{"end": 3, "time": "2026-04-02 01:10", "expert_time": "2026-04-02 02:00"}, job(5, "02 00:05")]
    lines += [{"cancel": 4, "time": "2026-04-01T22:20Z"}]
    log, _ = exported(Matcher.load(dispatcher), *lines, finished=True)
    assert by_item(log, 1, "actual_duration") == {"ben": 60}
    assert by_item(log, 2, "actual_duration") == {"ada": 30, "ben": 60, "cem": 0}
    ours = pd.read_parquet("out/decisions.parquet")["item"][2]
    planned = by_item(log, 3, "duration")
    late = {item: lasts + 100 - planned[ours] for item, lasts in planned.items()}
    assert by_item(log, 3, "actual_duration") == late | {"ben": 150} | {ours: 100}
    assert set(by_item(log, 4, "cancelled").values()) == {pd.Timestamp("2026-04-02 00:20", tz="Europe/Berlin")}
    events = pd.read_parquet("out/events.parquet")
    assert list(map(json.loads, events.request)) == [own for own in lines if own.keys() & {"end", "cancel"}]
    assert events.episode.tolist() == ["lomar-match/0"] * 2 + ["lomar-match/1"] * 2


def test_refusals_people_and_capacities_take_edges_away(dispatcher):
    lines = [job(1, "01 01:00", force="ada"), {"decline": 1}, job(2, "01 04:00", force="cem")]
    lines += [job(3, "01 07:00", force="cem"), {"reassign": 3, "item": "ben"}]
    lines += [job(4, "01 10:00", must=True), {"reassign": 4, "item": None}, {"capacity": {"ada": 0, "ben": 3}}]
    lines += [job(5, "01 13:00"), {"capacity": {"eve": 2}, "new_items": True}, {"capacity": 1}]
    lines += [job(6, "01 16:00", weights={"ada": 5, "eve": 9}, duration=30)]
    log, _ = exported(Matcher.load(dispatcher), *lines)
    kept = [sorted(by_item(log, arrival, "weight")) for arrival in range(1, 7)]
    assert kept == [["ben", "cem"], ["cem"], ["ben"], [], ["ben", "cem"], ["ada", "eve"]]
    assert set(log[log.must == 1].arrival) == {2, 3}
    items = pd.read_parquet("out/items.parquet")
    assert dict(zip(items["item"], items.capacity, strict=True)) == {"ada": 1, "ben": 3, "cem": 1, "dora": 1, "eve": 2}
    assert pd.read_parquet("out/decisions.parquet").reason[1] == "forced"


TIMES = {
    "none": lambda hour: None,
    "numbers": float,
    "dates": lambda hour: f"2026-04-01 {hour:02}:00",
    "times of day": lambda hour: f"{hour:02}:00",
    "two offsets": lambda hour: f"2026-04-01T{hour:02}:00+0{1 + (hour > 9)}:00",
}


@pytest.mark.parametrize("form", TIMES)
def test_a_cancellation_with_no_usable_time_falls_before_the_next_arrival(trained, form):
    written = TIMES[form]
    arrivals = [{"id": key, "weights": [0.5] * 4, "time": written(3 * key + 3)} for key in range(5)]
    lines = [*arrivals[:2], {"cancel": 0}, {"cancel": 1, "time": written(13)}, arrivals[2]]
    lines += [{"cancel": 2, "time": written(8)}, *arrivals[3:], {"cancel": 4, "time": "soon"}]
    _, table = exported(Matcher.load(trained()), *lines)
    assert table.edges.cancelled.tolist() == [2, 1 if form == "none" else 3, 1, float("inf"), 1]


def test_the_printed_command_keeps_the_rule_and_the_running_jobs(dispatcher, capsys):
    lines = []
    for day in range(1, 5):
        jobs = day_of_jobs(f"2026-04-0{day}", 8)
        lines += [jobs[0].request(expert=None), *(own.request(preference=own.weights) for own in jobs[1:])]
        lines.append({"reset": True, "keep_running": True})
    answers = ask(Matcher.load(dispatcher, expert="preference"), *lines)
    run("export", "state", "-o", "out")
    words = shlex.split(capsys.readouterr().out.rpartition("Train with: lomar train")[2])
    run("train", *words, *QUICK, "hydra.run.dir=next")
    new = Matcher.load("next")
    assert (new.owner["expert"], new.problem.keep_running) == ("Preference", True)
    assert ask(new, {"reset": True}) == [{"reset": True}]

    run("match", dispatcher, "out/log.parquet", "--expert", "preference")
    earned = sum(own["expert_reward"] for own in answers[7::9])
    assert f"expert's reward {earned:.10g}," in capsys.readouterr().err
