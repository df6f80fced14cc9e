"""Bundles in a guard, a matcher, the server and its export. test_events_exactly.py has the exact arithmetic."""

import contextlib
import io
import shlex
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers.flights import FARE, SEATS, TRIPS, offers, requests
from helpers.serving import ask, call, free_port, server
from jsonschema import Draft202012Validator
from support import QUICK, refusal, run

import lomar
from lomar import Guard, Matcher
from lomar.matching import Problem
from lomar.serving.export import export
from lomar.serving.requests import ConflictError

STAYS = {"both": {"mon": 1, "tue": 1}, "two rooms": {"tue": 2}}
NIGHTS = {"capacity": [1, 2, 5], "item_names": ["mon", "tue", "wed"], "bundles": STAYS}


def test_a_guard_takes_weights_by_bundle_and_capacities_by_item():
    guard = Guard(**NIGHTS, w_max={"two rooms": 9, "both": 5}, rho=0)
    assert (guard.item_names, guard.bundle_names) == (["mon", "tue", "wed"], ["both", "two rooms"])
    decision = guard.step({"two rooms": 9, "both": 4}, "both", preference=[1, 2], id=1)
    assert (decision.item, decision.name, guard.booking(1).expert_item, guard.room) == (0, "both", 1, [0, 1, 5])
    assert guard.step([0, 9], 1, None).reason == "no room"
    bad = {
        "Unknown bundle 'mon'": lambda: guard.step({"mon": 1}, None, None),
        "2 weights, one for each bundle": lambda: guard.step([1, 1, 1], None, None),
        "Bundle both has weight 6.0, above w_max": lambda: guard.step({"both": 6}, None, None),
        "a bundle's name, its index from 0 to 1": lambda: guard.step([1, 1], 2, None),
        "Bundle two rooms has no room": lambda: guard.reassign(1, "two rooms"),
        "'both'. Capacities are by item": lambda: guard.set_capacity({"both": 1}),
        "Bundles do not go with durations": lambda: Guard(**NIGHTS).step([1, 1], 0, 0, time=0, duration=1),
        "do not go with durations": lambda: Guard(**NIGHTS, d_min=1),
        "do not go with budgets": lambda: Guard(**NIGHTS, disposal="budget"),
        "neither free disposal": lambda: Guard(**NIGHTS, disposal="free"),
        "need the compiled engine": lambda: Guard(**NIGHTS, engine="tensor"),
    }
    for message, attempt in bad.items():
        with pytest.raises(ValueError, match=message):
            attempt()
    guard.reset({"tue": 2})
    assert guard.step([5, 9], "two rooms", None).gain == 9
    assert guard.room == [0, 0, 0]


def test_a_matcher_goes_on_from_its_state_and_refuses_new_items(bundled):
    whole, parted = Matcher.load(bundled), Matcher.load(bundled / "model.npz")
    assert (whole.item_names, whole.bundle_names) == (list(SEATS), list(TRIPS))
    for key, weights in enumerate(offers(requests([30], count=24))):
        assert parted.quote(weights) == parted.step(weights, id=key) == whole.step(weights, id=key)
        if key % 5 == 4:
            for matcher in (whole, parted):
                matcher.cancel(key - 3)
                matcher.set_capacity({"HB": key})
        parted.save_state("state.json")
        (parted := parted.fresh()).load_state("state.json")
    assert parted.state() == whole.state()
    assert whole.reward > 0

    for event in (whole.reset, whole.set_capacity):
        with pytest.raises(ValueError, match="no item can be added"):
            event({"HD": 1}, new_items=True)
    assert "takes no items but its own" in refusal("match", bundled, "-", "--new-items")
    assert "by item, and not by bundle" in ask(whole, {"reset": True, "capacity": {"A-B": 1}})[0]["error"]


def test_your_own_rule_sees_weights_by_bundle_and_room_by_item(bundled):
    def heaviest_that_fits(weights, room):
        free = dict(zip(SEATS, room, strict=True))
        fits = [all(free[flight] >= size for flight, size in seats.items()) for seats in TRIPS.values()]
        return int(np.argmax(weights * fits)) if any(weights * fits) else None

    by_function, by_preference = (Matcher.load(bundled, expert=own) for own in (heaviest_that_fits, "preference"))
    for weights in offers(requests([31])):
        assert by_function.step(weights) == by_preference.step(weights, preference=weights)
    assert by_function.expert_reward == by_preference.expert_reward > 0


def with_bundles(matcher, bundles):
    """The same model, as if it had been trained with these."""
    problem = Problem.of(**matcher.problem.plain() | {"bundles": bundles})
    return Matcher(replace(matcher.trained, problem=problem), problem, matcher.promise)


def test_a_model_with_other_bundles_follows_only_when_that_is_accepted(bundled, trained):
    first = Matcher.load(bundled)
    ask(first, {"A-B": 20})
    larger = with_bundles(first, TRIPS | {"H-B pair": {"HB": 3}})
    others = {
        "'H-B pair' would use {\"HB\": 3}": larger,
        "position 0 would mean the bundle 'H-C group'": with_bundles(first, dict(reversed(TRIPS.items()))),
        "by item, not by bundle": Matcher.load(trained()),
    }
    for message, other in others.items():
        with pytest.raises(ConflictError, match=rf"{message}.*--accept bundles"):
            ask(other, {"reset": True})

    ask(larger, {"reset": True}, {"H-B pair": 20}, accept=["bundles"])
    with pytest.raises(ValueError, match="'H-B pair' used other places on some of these days"):
        export(Path("state"), Path("all"))
    assert export(Path("state"), Path("latest"), latest=5).episodes == 1


def test_the_export_has_no_edge_to_a_bundle_while_an_item_of_it_is_absent(bundled):
    weights = {"A-B": 9.0, "H-C": 4.0}
    ask(Matcher.load(bundled), weights, {"capacity": {"HB": 0}}, weights, {"capacity": {"HB": 7}}, weights)
    export(Path("state"), Path("export"))
    log = pd.read_parquet("export/log.parquet")
    assert offers(log[log.weight > 0]) == [weights, {"H-C": 4.0}, weights]
    assert pd.read_parquet("export/items.parquet").set_index("item").capacity.to_dict() == SEATS | {"HB": 7}


class Airline:
    """It sends a day's requests and cancellations, and keeps its own count of seats and fares."""

    def __init__(self, model, running):
        self._model, self._running, self.port = model, running, free_port()
        self.restart()

    def restart(self):
        self._running.close()  # which kills the server
        self._running.enter_context(server(self._model, self.port))

    def ask(self, path, body=None):
        status, answer = call(self.port, f"/streams/hub{path}", body)
        assert status == 200, answer
        return answer

    def play(self, day, restart_at):
        """Return the bundle that each request got, and the day's reward."""
        sold, names = {}, []
        cancelled = day.groupby("arrival").cancelled.first()
        for key, weights in enumerate(offers(day)):
            names.append(name := self.ask("/arrivals", {"id": key, "weights": weights})["name"])
            sold |= {key: (name, weights[name])} if name else {}
            self._check(sold)
            for gone in cancelled.index[cancelled == key + 1.5]:  # without times, a log counts arrivals from 1
                self.ask(f"/arrivals/{gone}/cancel", {})
                sold.pop(gone, None)
            if key == restart_at:
                self.restart()
            self._check(sold)
        self.ask("/reset", {})
        return names, sum(fare for _, fare in sold.values())

    def _check(self, sold):
        room = {own: size - sum(TRIPS[name].get(own, 0) for name, _ in sold.values()) for own, size in SEATS.items()}
        assert min(room.values()) >= 0
        assert {item["name"]: item["room"] for item in self.ask("/room")["items"]} == room
        totals = self.ask("")
        assert totals["reward"] == pytest.approx(sum(fare for _, fare in sold.values()))
        assert totals["reward"] >= totals["floor"] - totals["shortfall"] - 1e-9


def test_a_log_that_is_played_to_a_server_earns_what_the_batch_does_and_trains_the_next_model(bundled, capsys):
    log = requests(range(40, 45))
    log["cancelled"] = (log.arrival + 4.5).where((log.arrival % 3 == 0) & (log.arrival < 12))
    Path("model").mkdir()
    shutil.copy(bundled / "model.npz", "model")
    with contextlib.ExitStack() as running:
        airline = Airline("model", running)
        days = [airline.play(day, 7 if name == "day41" else None) for name, day in log.groupby("episode")]
        model, schema = (call(airline.port, path)[1] for path in ("/model", "/openapi.json"))
        assert 'lomar_episode{stream="hub"} 5.0' in call(airline.port, "/metrics")[1]
    Draft202012Validator(schema | {"$ref": "#/components/schemas/Model"}).validate(model)
    assert model["bundles"][0] == {"name": "A-B", "uses": TRIPS["A-B"], "w_max": 2 * FARE}
    names = [name or "" for own, _ in days for name in own]
    assert len(set(names)) > 4

    run("export", "state", "-o", "export", "--finished")
    words = shlex.split(capsys.readouterr().out.rpartition("Train with: lomar train")[2])
    log.to_csv("log.csv", index=False)
    for table in (["log.csv", "--column", "cancelled=cancelled"], ["export/log.parquet"], ["export"]):
        run("match", "model", *table)
        assert pd.read_csv(io.StringIO(capsys.readouterr().out))["item"].fillna("").tolist() == names
    assert {item.name: item.capacity for item in lomar.inspect("export").items} == {
        item["name"]: item["capacity"] for item in model["items"]
    }
    settings = {"dataset.test_all": True, "report": False}
    tested = lomar.evaluate(bundled, "log.csv", out="tested", columns={"cancelled": "cancelled"}, **settings)
    assert pd.read_csv(tested.folder / "instances.csv").lomar.tolist() == pytest.approx([own for _, own in days])

    run("train", *words, *QUICK, "batch_size=2", "trainer.max_steps=2", "hydra.run.dir=next")
    following, served = (Matcher.load(own).problem.plain() for own in ("next", "model"))
    assert following == served
    assert list(following["bundles"]) == list(TRIPS)
