"""From a dispatcher's log to a matcher that is told what really happened."""

import csv
import datetime
import io
import math
import re
import shlex
from pathlib import Path

import gymnasium
import pytest
import torch
from support import QUICK, ROOT, TINY, metrics, refusal, run

import lomar.env
from lomar import Guard, Matcher
from lomar.experts import Expert
from lomar.matching import best_move

PAGE = (ROOT / "docs/events.md").read_text()
EXAMPLE = ROOT / "examples/dispatch"
_, _, *SETTINGS = shlex.split(re.search(r"```sh\n(.*?)```", PAGE, re.S)[1].replace("\\\n", ""))
SETTINGS = [setting.replace("=examples/", f"={ROOT}/examples/") for setting in SETTINGS]
JOB = {"weights": [180, 175, 170], "preference": [3, 2, 1], "duration": 120}


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dispatch") / "outputs/dispatch"
    run("train", *SETTINGS, *QUICK, f"hydra.run.dir={folder}")
    return folder


def at(clock, day=1):
    return f"2026-04-{day:02} {clock}"


def test_the_page_runs_as_written(model, monkeypatch, capsys):
    monkeypatch.chdir(model.parents[1])
    exec("\n".join(re.findall(r"```python\n(.*?)```", PAGE, re.S)), names := {})
    *_, day, night = capsys.readouterr().out.splitlines()
    assert day.startswith(f"cancelled {names['job']['weights'][names['boiler'].name]}")
    assert night.endswith("booked")
    assert sorted(names["matcher"].room) == [0, 1, 1]


def requests_in_the_example():
    requests = {}
    with (EXAMPLE / "log.csv").open() as file:
        for row in csv.DictReader(file):
            requests.setdefault(row["arrival"], {})[row["item"]] = row
    return requests


def time_of(text):
    return datetime.datetime.fromisoformat(text)


def minutes(count):
    return datetime.timedelta(minutes=int(count))


class Dispatcher:
    """It tells a matcher each event of the example just before the first request that comes after it."""

    def __init__(self, matcher):
        self.matcher = matcher
        self.waiting = {}  # by id: the time of the cancellation, and each side's expected and true end
        self.busy_until = {}
        self.earned = 0.0

    def catch_up(self, now):
        for key, (cancelled, ends) in list(self.waiting.items()):
            if cancelled and cancelled <= now:
                self.matcher.cancel(key, cancelled)
                del self.waiting[key]
                continue
            for own in ends.values():
                if min(own) <= now:
                    own[0] = own[1] if own[1] <= now else now + minutes(60)
            if ends:
                self.matcher.end(key, **{side: own[0] for side, own in ends.items()})
            if not cancelled and all(own[1] <= now for own in ends.values()):
                del self.waiting[key]

    def decide(self, key, rows):
        first = next(iter(rows.values()))
        now = time_of(first["time"])
        self.catch_up(now)
        weights, duration, preference = (
            {name: float(row[column]) for name, row in rows.items()} for column in ("weight", "duration", "nearness")
        )
        must = first["contract"] == "yes"
        name = self.matcher.step(weights, time=now, duration=duration, preference=preference, must=must, id=key).name
        cancelled = time_of(first["called_off"]) if first["called_off"] else None
        if name:
            assert self.busy_until.get(name, now) <= now
            self.busy_until[name] = cancelled or now + minutes(rows[name]["took"])
            self.earned += 0 if cancelled else weights[name]
        theirs = self.matcher.expert_move
        held = {"time": name, "expert_time": None if theirs is None else self.matcher.item_names[theirs]}
        ends = {
            side: [now + minutes(rows[own]["duration"]), now + minutes(rows[own]["took"])]
            for side, own in held.items()
            if own
        }
        self.waiting[key] = cancelled, ends
        return name


def test_a_matcher_that_is_told_the_events_decides_as_the_log_is_played(model, capsys):
    capsys.readouterr()
    run("match", model, EXAMPLE / "log.csv")
    printed = capsys.readouterr()
    played = {row["arrival"]: row["item"] or None for row in csv.DictReader(io.StringIO(printed.out))}

    dispatcher = Dispatcher(Matcher.load(model))
    day = "2026-03-02"
    for number, (key, rows) in enumerate(requests_in_the_example().items()):
        if day != (day := rows["north"]["time"][:10]):
            dispatcher.matcher.reset()
            dispatcher.waiting = {own: job for own, job in dispatcher.waiting.items() if knows(dispatcher.matcher, own)}
        if number % 50 == 0:
            dispatcher.matcher.save_state("state.json")
            dispatcher.matcher = dispatcher.matcher.fresh()
            dispatcher.matcher.load_state("state.json")
        assert dispatcher.decide(key, rows) == played[key], key
    assert f"30 episodes: reward {dispatcher.earned:.10g}," in printed.err


def knows(matcher, key):
    try:
        return bool(matcher.booking(key))
    except ValueError:
        return False


def test_the_report_tells_of_events_and_of_your_rule(model, trained, capsys, undrawn):
    guarded = metrics(model)["test"]["lomar"]
    assert guarded["violations"] == 0
    assert guarded["cancelled"] > 0
    run("evaluate", f"model={model}", "hydra.run.dir=e")
    page = Path("e/report.html").read_text()
    assert metrics("e")["test"] == metrics(model)["test"]
    for words in ("than your rule.", f"{guarded['cancelled']} of its matches were cancelled", "shortfall", "OPT knows"):
        assert words in page
    capsys.readouterr()
    run("evaluate", f"model={trained()}", "hydra.run.dir=plain")
    assert "than the expert, greedy" in capsys.readouterr().out
    assert "your rule" not in Path("plain/report.html").read_text()


def test_settings_that_do_not_suit_the_log_are_refused():
    assert "dataset.columns.preference=COLUMN" in refusal("train", *TINY, "expert=preference")
    assert "need the compiled engine" in refusal("train", *SETTINGS, *QUICK, "engine=tensor")
    rentals = f"dataset.path={ROOT}/examples/rentals/log.csv"
    assert "times must go on" in refusal("train", *QUICK, "dataset=table", rentals, "dataset.keep_running=true")


def test_an_environment_plays_the_events_and_shows_none_early():
    columns = {"must": "contract", "cancelled": "called_off", "actual_duration": "took"}
    options = {"columns": columns, "duration_unit": "min", "rho": 1.0, "items": EXAMPLE / "items.csv"}
    env = gymnasium.make("lomar/Matching-v0", dataset=EXAMPLE / "log.csv", split="test", **options)
    tested = lomar.evaluate(None, EXAMPLE / "log.csv", test_all=False, report=False, verbose=False, out="e", **options)
    expert_rewards = []
    for _ in range(env.unwrapped.dataset.test_size):
        (seen, info), over, earned = env.reset(), False, 0.0
        while not over:
            assert seen in env.observation_space
            seen, reward, over, _, info = env.step(int(seen["gains"].argmin()))
            earned += reward
            assert info["reward"] >= info["floor"] - info["shortfall"] - 1e-9
        assert earned == pytest.approx(info["reward"])
        expert_rewards.append(info["expert_reward"])
    assert sum(expert_rewards) / len(expert_rewards) == pytest.approx(tested.metrics["test"]["expert"]["avg"])


class Quickest(Expert):
    """The shortest job, with a count of the arrivals for a memory."""

    def start(self, problem, ids):
        return problem.capacity.new_zeros(len(ids), 1)

    def remember(self, seen, memory):
        assert (memory == seen.t).all()
        return memory + 1

    def move(self, seen, memory):
        return best_move(torch.where(seen.allowed, 1 / seen.durations, 0))


def test_a_users_expert_trains_and_serves_with_durations():
    run("train", *SETTINGS, *QUICK, f"expert._target_={__name__}.Quickest", "hydra.run.dir=r")
    matcher = Matcher.load("r")
    matcher.step([9, 9, 9], time=at("08:00"), duration=[90, 60, 120], id=1)
    assert matcher.expert_move == 1
    matcher.save_state("state.json")
    (matcher := Matcher.load("r")).load_state("state.json")
    assert matcher.quote([9, 9, 9], time=at("08:30"), duration=[90, 60, 120]).margin >= 0
    matcher.step([9, 9, 9], time=at("08:30"), duration=[90, 60, 120])
    assert matcher.expert_move == 0
    matcher.cancel(1)
    matcher.step([9, 9, 9], time=at("08:40"), duration=[90, 60, 120])
    assert (matcher.expert_move, matcher.expert_reward) == (1, 18)


def test_someone_new_joins_at_noon_and_works_past_midnight(model):
    matcher = Matcher.load(model)
    matcher.step(**JOB, time=at("11:00"), id="first", force="north")
    with pytest.raises(ValueError, match="unknown items, 'west'"):
        matcher.set_capacity({"west": 1})
    with pytest.raises(ValueError, match="capacity=-1"):
        matcher.set_capacity({"west": -1}, new_items=True)
    assert matcher.item_names == ["north", "centre", "south"]
    matcher.set_capacity({"west": 2, "south": 0}, new_items=True)
    assert (matcher.capacity, matcher.room, matcher.reward) == ([1, 1, 0, 2], [0, 1, 0, 2], 180)
    assert matcher.reassign("first", "centre").gain == 175

    job = {"weights": {"west": 90}, "preference": 1, "duration": "3 h", "must": True}
    assert matcher.step(**job, time=at("23:00"), id="late").name == "west"
    matcher.save_state("state.json")
    (matcher := matcher.fresh()).load_state("state.json")
    assert matcher.capacity == [1, 1, 0, 2]
    successor = Matcher.load(model, new_items=True)
    successor.take_over(matcher)
    assert (successor.room, successor.booking("late").name) == ([1, 1, 1, 1], "west")
    successor.cancel("late")
    assert (successor.room[-1], successor.reward, successor.expert_reward) == (2, -90, -90)


@pytest.mark.parametrize(
    ("event", "cause"),
    [
        (lambda own: own.cancel("nobody"), "No arrival of this episode has the id 'nobody'"),
        (lambda own: own.cancel("over"), "is finished: the end that was reported for it has passed"),
        (lambda own: own.end("over", at("12:00")), "is finished"),
        (lambda own: own.decline("gone"), "was cancelled"),
        (lambda own: own.end("gone", at("12:00")), "was cancelled"),
        (lambda own: own.reassign("gone", "south"), "was cancelled"),
        (lambda own: own.end("running", at("07:00")), "before its start"),
        (lambda own: own.end("running", "teatime"), "teatime"),
        (lambda own: own.end("running"), "needs its time"),
        (lambda own: own.decline("running", "south"), "is not with item south"),
        (lambda own: own.decline("running", expert="north"), "impossible"),
        (lambda own: own.reassign("running", "centre"), "centre has no room"),
        (lambda own: own.step(**JOB, time=at("10:00"), force="north"), "north has no room"),
        (lambda own: own.step(**JOB | {"weights": [1, 1, 0]}, time=at("10:00"), force="south"), "has no edge"),
        (lambda own: own.step([1, 1, 1], time=at("10:00"), duration=60), "needs its preference"),
        (lambda own: own.step(**JOB, time=at("10:00"), must="perhaps"), "true or false"),
        (lambda own: own.set_capacity({"north": 0.5}), "whole number"),
    ],
)
def test_a_bad_event_changes_nothing(model, event, cause):
    matcher = Matcher.load(model)
    matcher.step(**JOB, time=at("08:00"), id="over", force="north")
    matcher.end("over", at("08:30"))
    matcher.step(**JOB, time=at("08:45"), id="gone", force="north")
    matcher.cancel("gone")
    matcher.step(**JOB, time=at("09:00"), id="running", force="north")
    matcher.set_capacity({"centre": 0})
    before = repr(matcher.state())
    with pytest.raises(ValueError, match=cause):
        event(matcher)
    assert repr(matcher.state()) == before


def test_each_decision_has_its_reason():
    guard = Guard([1, 1], w_max=4, rho=0.5)
    steps = [
        ([0, 0], None, None, {"must": True}, None, "no edge"),
        ([1, 1], None, None, {}, None, "not worth the place"),
        ([1, 1], 1, 0, {}, 0, "the guard overruled"),
        ([4, 0], 0, None, {"must": True}, None, "no room"),
        ([0, 4], 1, None, {"id": 1}, 1, "advised"),
    ]
    for weights, advice, expert, options, item, reason in steps:
        decision = guard.step(weights, advice, expert, **options)
        assert (decision.item, decision.reason) == (item, reason)
    guard.cancel(1)
    assert guard.quote([0, 1], None, None, force=1).reason == "forced"
    assert guard.step([0, 1], None, None, must=True).reason == "must be served"
    assert guard.shortfall == 0.5


def test_a_late_job_whose_end_is_not_known_keeps_its_place():
    guard = Guard([1], w_max=4, d_min=1, rho=0)
    guard.step([2], 0, preference=1, time=0, duration=5, id="slow")
    guard.end("slow", math.inf)
    assert guard.step([2], 0, preference=1, time=50, duration=5).reason == "no room"
    guard.end("slow", 60)
    assert guard.step([2], 0, preference=1, time=60, duration=5).item == 0
    assert guard.expert_reward == 4


@pytest.mark.parametrize("engine", ["compiled", "tensor"])
def test_dropped_matches_and_closed_items_survive_a_restart(trained, engine):
    matcher = Matcher.load(trained("disposal=free"), engine=engine, w_max=math.inf)
    for key in range(1, 10):
        matcher.step([key, 0, 0, 0], id=key, force=0)
    with pytest.raises(ValueError, match="would change what past matches earn"):
        matcher.set_capacity([2, 1, 1, 1])
    matcher.set_capacity([0, 1, 1, 1])
    matcher.save_state("state.json")
    (matcher := matcher.fresh()).load_state("state.json")
    assert matcher.step([50, 0, 0, 0]).reason == "no room"
    for key in range(9, 0, -1):
        assert matcher.reward == matcher.expert_reward == key
        matcher.cancel(key)
    assert matcher.reward == 0
