"""A real server on loopback, as an operator uses it."""

import contextlib
import json
import re
import resource
from pathlib import Path
from urllib.parse import quote

import numpy as np
import psutil
import pytest
import yaml
from helpers.serving import ARRIVALS, call, free_port, server
from jsonschema import Draft202012Validator
from prometheus_client.parser import text_string_to_metric_families
from support import ROOT, run, wait_for

from lomar import Matcher
from lomar.serving.journal import TOTALS
from lomar.serving.requests import decide


def point(link, model):
    Path(link).unlink(missing_ok=True)
    Path(link).symlink_to(Path(model).absolute())


@pytest.mark.slow
def test_thirty_days_equal_matchers_in_one_process(trained):
    port, rng, flags = free_port(), np.random.default_rng(0), ("--carry", "1", "--credit", "2")
    point("current", trained("expert=dual_descent", "dataset.capacity=2"))
    matchers = {name: Matcher.load("current", carry=1, credit=2) for name in "ab"}
    totals, state, yesterday = {name: [] for name in matchers}, "state", []

    def send(requests):
        for name, request, answer in requests:
            assert call(port, f"/streams/{name}/arrivals", request) == (200, answer)

    with contextlib.ExitStack() as running:
        running.enter_context(server("current", port, *flags))
        for day in range(30):
            today = []
            for number, name in enumerate("ab" * 8):
                time = f"2026-01-{day + 1:02} {number + 6:02}:00"
                request = {"id": number, "weights": rng.random(4).round(2).tolist(), "time": time, "episode": day}
                today.append((name, request, decide(matchers[name], request)))
            send(today[:6])
            if day == 20:
                run("backup", state, "-o", "backup")
            send(today[6:10])
            if day in (9, 20):  # a kill; the second time, the disk is lost too
                running.close()
                state = "backup" if day == 20 else state
                running.enter_context(server("current", port, *flags, state=state))
            for name, request, _ in yesterday[-2:]:
                assert call(port, f"/streams/{name}/arrivals", request)[0] == 409
                assert call(port, f"/streams/{name}/reset", {"id": int(rng.integers(day))})[0] == 200
            send((yesterday := today)[4:])

            # Stream a is reset before the reload, and b after it. Both begin the next day with the new model.
            assert call(port, "/streams/a/reset", {"id": day})[0] == 200
            if day == 25:
                run("prune", state, "--before", "2026-01-22")
            run("export", state, "-o", f"export{day}", "--finished", "--since", f"2026-01-{max(day - 3, 1):02}")
            if day:
                run("refit", "current", f"export{day}/log.parquet", "-o", f"model{day}")
                point("current", f"model{day}")
                assert call(port, "/model/reload", b"")[1]["waiting"] == ["b"]
            assert call(port, "/streams/b/reset", {"id": day})[0] == 200
            for name, old in matchers.items():
                totals[name].append([getattr(old, figure) for figure in TOTALS])
                matchers[name] = Matcher.load("current", carry=1, credit=2)
                matchers[name].take_over(old)

        for name in matchers:
            past = call(port, f"/streams/{name}/episodes")[1]["episodes"][::-1]
            assert [[own[figure] for figure in TOTALS] for own in past] == totals[name]
            assert [own["pruned"] for own in past] == [True] * 21 + [False] * 9
            assert len({own["model"] for own in past}) == 29


def tell_of_events(checked, metrics):
    """To the stream a, whose third item has no capacity so far."""
    only, arrivals = {"weights": [0, 0, 0.5, 0], "must": True}, "/streams/a/arrivals"
    assert checked(200, arrivals, only)["reason"] == "no room"
    assert checked(200, "/streams/a/capacity", {"capacity": [1, 2, 9, 1], "event_id": 1})["arrivals"] == 25
    assert [checked(200, f"/streams/{name}/quote", only)["item"] for name in "ab"] == [2, 2]
    for key in (7, "7", -8, "a/cancel", "ü %2F\n"):
        checked(200, arrivals, only | {"id": key, "force": 2})
        assert checked(200, f"{arrivals}/{quote(str(key), safe='')}")["id"] == key
    assert checked(200, f"{arrivals}/a%2Fcancel/cancel", b"")["status"] == "cancelled"
    cancelled = [checked(200, f"{arrivals}/-8/cancel", {"event_id": 2}) for _ in range(2)]
    assert cancelled[0] == cancelled[1]
    declined = checked(200, f"{arrivals}/7/decline", {"item": 2})
    assert (declined["item"], declined["declined"]) == (None, [2])
    figures = metrics()
    assert figures["lomar_margin", "a"] == pytest.approx(declined["margin"])
    assert (figures["lomar_events_total", "cancel", "a"], figures["lomar_unserved_musts_total", "a"]) == (2, 2)
    assert checked(200, f"{arrivals}/7/reassign", {"item": 2})["source"] == "person"

    checked(409, f"{arrivals}/-8/reassign", {"item": 2})
    checked(404, f"{arrivals}/07/cancel", {})
    checked(404, "/streams/b/arrivals/7")
    checked(400, f"{arrivals}/7/end", {"time": 3})
    checked(400, arrivals, {"cancel": "7"})
    checked(400, "/streams/a/capacity", {})


def test_every_route_keeps_to_the_schema_and_trouble_shows(trained):
    point("current", trained())
    with server("current", port := free_port(), "--carry", "1", "--credit", "5", "--max-streams", "1") as process:
        schema, asked = call(port, "/openapi.json")[1], set()

        def checked(status, path, body=None):
            found, answer = call(port, path, body)
            assert found == status, answer
            named = re.sub(r"(?<=/streams/)\w+", "{name}", path).partition("?")[0]
            asked.add(route := re.sub(r"(?<=/arrivals/)[^/]+", "{id}", named))
            operation = schema["paths"][route]["get" if body is None else "post"]
            given = [(operation["requestBody"], body)] if body and status == 200 else []
            for part, value in [(operation["responses"][str(status)], answer), *given]:
                (content,) = part["content"].values()
                Draft202012Validator(content["schema"] | {"components": schema["components"]}).validate(value)
            json.dumps(answer, allow_nan=False)
            return answer

        def metrics():
            families = text_string_to_metric_families(checked(200, "/metrics"))
            return {(own.name, *own.labels.values()): own.value for family in families for own in family.samples}

        model, matcher = checked(200, "/model"), Matcher.load(trained())
        assert ([item["name"] for item in model["items"]], model["expert"]) == (matcher.item_names, "Greedy")
        checked(200, "/streams/a/reset", {"id": 1, "capacity": [1, 2, 0, 1]})
        assert [metrics()[key] for key in (("lomar_skips_total", "a"), ("lomar_errors_total", "507"))] == [0, 0]
        items = [checked(200, "/streams/a/arrivals", {"weights": row})["item"] for row in ARRIVALS[:24]]
        room = [item["room"] for item in checked(200, "/streams/a/room")["items"]]
        assert room == [size - items.count(item) for item, size in enumerate([1, 2, 0, 1])]
        figures, weights = metrics(), np.array(ARRIVALS[:24])
        assert (figures["lomar_skips_total", "a"], figures["lomar_traffic_ratio", "a"]) == (items.count(None), 2)
        mean = figures["lomar_weight_ratio", "a"] * float(matcher.model.policy.unit)
        assert mean == pytest.approx(weights[weights > 0].mean())
        rules = yaml.safe_load((ROOT / "examples/alerts.yml").read_text())["groups"][0]["rules"]
        assert {name for rule in rules for name in re.findall(r"lomar_\w+", rule["expr"])} <= {k[0] for k in figures}

        tell_of_events(checked, metrics)
        assert call(port, "/streams/a/arrivals/7%2Fcancel", {})[0] == 404
        checked(400, "/streams/a/arrivals", b'{"id": NaN}')
        checked(400, "/streams/a/episodes?limit=x")
        checked(429, "/streams/b/reset", b"")
        assert [list(call(port, path)[1]) for path in ("/nowhere", "/streams/a/reset")] == [["error"]] * 2
        point("current", trained("expert=threshold"))
        checked(409, "/model/reload", b"")
        assert (checked(200, "/model"), metrics()["lomar_reload_failed",]) == (model, 1)
        assert checked(200, "/model/reload", {"accept": ["expert"]})["expert"] == "Threshold"

        before = checked(200, "/streams/a")
        checked(409, "/streams/a/close", {"episode": 1})
        last = checked(200, "/streams/a/close", {"episode": 0})
        assert before.items() <= last.items()
        assert checked(200, "/streams/a/episodes?before=1") == {"episodes": [checked(200, "/streams/a/close", b"")]}
        checked(400, "/streams/a/close", {"episode": -1})
        checked(404, "/streams/a")
        assert checked(200, "/streams") == {"streams": [], "closed": ["a"]}
        assert checked(200, "/streams/a/arrivals", ARRIVALS[0])["bank"] == last["next_bank"] == 1
        assert checked(200, "/streams")["streams"][0]["episode"] == 1

        checked(200, "/ready")
        limit = getattr(psutil.Process(process.pid), "rlimit", None) or pytest.skip("only Linux can fill its disk")
        limit(resource.RLIMIT_FSIZE, (1, resource.RLIM_INFINITY))
        checked(507, "/streams/a/arrivals", ARRIVALS[1])
        assert (checked(503, "/health"), metrics()["lomar_journal_writable",]) == (checked(503, "/ready"), 0)
        limit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        wait_for(lambda: call(port, "/health")[0] == 200)
        assert checked(200, "/streams/a/arrivals", ARRIVALS[1])["arrival"] == 2
        assert asked == set(schema["paths"])
        process.terminate()
        log = process.stderr.read()
    assert all(words in log for words in ("reset forgotten", "ERROR Cannot use the journal", "written again"))
