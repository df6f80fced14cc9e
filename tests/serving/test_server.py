"""Real servers, on loopback."""

import collections
import contextlib
import http.client
import os
import random
import re
import socket
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.parse import quote

import pytest
from helpers.serving import ARRIVALS, call, free_port, server
from prometheus_client.parser import text_string_to_metric_families
from support import BIN, QUICK, ROOT, code_blocks, refusal, run, wait_for

from lomar import Matcher
from lomar.serving.journal import Journal
from lomar.serving.requests import decide


def test_no_answered_decision_is_lost_or_changed_by_kills(trained):
    model, port, rng = trained("expert=dual_descent", "dataset.capacity=2"), free_port(), random.Random(0)
    flags, heard, stop = ("--capacity", "150", "--carry", "2"), {}, threading.Event()

    def client(number):
        stream = f"s{number % 2}"
        for count in range(5000):
            key, resets = f"{number}-{count}", number == 0 and count % 40 == 39
            body = {"id": key} if resets else {"id": key, "weights": ARRIVALS[(7 * number + count) % 60]}
            for _ in range(3000):  # resend what is unanswered
                with contextlib.suppress(OSError, http.client.HTTPException):
                    status, heard[key] = call(port, f"/streams/{stream}/{'reset' if resets else 'arrivals'}", body)
                    assert status == 200
                    break
                time.sleep(0.02)
            if stop.is_set():
                return

    # Stream s1 has three clients and no resets. Stream s0 has one, as an id holds only within its episode.
    with ThreadPoolExecutor(4) as pool:
        clients = [pool.submit(client, number) for number in (0, 1, 3, 5)]
        try:
            for _ in range(3):
                with server(model, port, *flags):
                    wait_for(lambda before=len(heard): len(heard) > before + 100)  # noqa: B008
                    time.sleep(rng.random() / 10)
        finally:
            stop.set()
        with server(model, port, *flags):
            for done in clients:
                done.result()
            totals = {name: call(port, f"/streams/{name}")[1] for name in ("s0", "s1")}

    matchers, booked = {name: Matcher.load(model, capacity=150, carry=2) for name in totals}, []
    with contextlib.closing(Journal(Path("state/journal.sqlite"))) as journal:
        for episode in journal.episodes():
            matcher = matchers[episode.stream]
            if episode.number:
                matcher.reset()
            for request, answer, _ in journal.arrivals(episode.serial):
                assert heard[request["id"]] == answer == decide(matcher, request)
                booked.append(request["id"])
    assert sorted(booked) == sorted(key for key, answer in heard.items() if "reset" not in answer)
    assert matchers["s0"].episode == len(heard) - len(booked) > 0
    assert totals == {name: {key: getattr(matchers[name], key) for key in own} for name, own in totals.items()}


def test_limits_names_metrics_and_a_clean_stop(trained):
    port, name, good = free_port(), 'ä "x"\'; DROP TABLE requests;--\\{}', {"id": 1, "weights": [0.5, 0, 0, 0]}
    path = f"/streams/{quote(name)}"
    with server(trained(), port, "--max-streams", "2") as process:
        status, answer = call(port, f"{path}/arrivals", good)
        assert (status, answer) == (200, decide(Matcher.load(trained()), good))
        before = call(port, path)
        bad = [
            *(
                (400, f"{path}/arrivals", body)
                for body in (b"{", b"", [9, 0, 0, 0], {"x": 1}, b"[NaN,0,0,0]", {"reset": True})
            ),
            (400, f"{path}/arrivals", good | {"id": [1]}),
            (400, f"{path}/reset", {"capacity": -1}),
            (400, "/streams/new/arrivals", [1]),
            (400, f"/streams/{'n' * 129}/arrivals", good),
            (400, "/streams/a%0Ab/arrivals", good),
            (404, "/streams/new", None),
            (409, f"{path}/arrivals", good | {"weights": [0.4, 0, 0, 0]}),
            (413, f"{path}/arrivals", [0] * 10_001),
        ]
        assert [call(port, where, body)[0] for _, where, body in bad] == [status for status, *_ in bad]
        assert call(port, f"{path}/arrivals", b"", **{"Content-Length": str(2**30)})[0] == 413
        assert call(port, f"{path}/reset", b"", Origin="http://other.invalid")[0] == 403
        assert call(port, path, Host="other.invalid")[0] == 403
        assert (call(port, f"{path}/arrivals", good)[1], call(port, path)) == (answer, before)
        assert [call(port, f"/streams/{other}/reset", b"")[0] for other in ("second", "third")] == [200, 429]

        samples = [s for family in text_string_to_metric_families(call(port, "/metrics")[1]) for s in family.samples]
        own = collections.Counter()
        for sample in samples:
            own[sample.name] += sample.value if sample.labels.get("stream") == name else 0
        assert (own["lomar_decisions_total"], own["lomar_expert_reward"], own["lomar_margin"]) == (
            1,
            0.5,
            answer["margin"],
        )
        assert {"lomar_errors_total", "lomar_latency_seconds_count", "lomar_bank"} <= {
            sample.name for sample in samples
        }
        assets = re.findall(r'(?:src|href)="([^"]+)"', call(port, "/docs")[1])
        assert len(assets) >= 2
        assert all(asset.startswith("/") and (asset.endswith("png") or call(port, asset)[0] == 200) for asset in assets)
        assert "/streams/{name}/arrivals" in call(port, "/openapi.json")[1]["paths"]

        with socket.create_connection(("127.0.0.1", port)) as slow:
            slow.sendall(b"POST /streams/second/arrivals HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\n[1,0,")
            call(port, "/health")
            process.terminate()
            time.sleep(0.5)
            slow.sendall(b"0,0]")
            assert slow.recv(20).startswith(b"HTTP/1.1 200")
        assert process.wait(20) == 0


def test_a_token_is_needed_beyond_loopback_and_never_shown(trained, monkeypatch):
    monkeypatch.delenv("LOMAR_TOKEN", raising=False)
    monkeypatch.setattr("lomar.cli.serve._listening", lambda *_: pytest.fail("it went on to listen"))
    assert "LOMAR_TOKEN" in refusal("serve", trained(), "--state", "state", "--host", "0.0.0.0")
    with server(trained(), port := free_port(), LOMAR_TOKEN="open sesame") as process:
        given = [
            {},
            {"Authorization": "Bearer open"},
            {"Authorization": "Bearer ö"},
            {"Authorization": "Bearer open sesame"},
        ]
        assert [call(port, "/streams/a/reset", b"", **headers)[0] for headers in given] == [401, 401, 401, 200]
        assert [call(port, path)[0] for path in ("/metrics", "/streams/a", "/health")] == [401, 401, 200]
        assert 'lomar_errors_total{status="401"} 5.0' in call(port, "/metrics", **given[-1])[1]
        process.terminate()
        assert "sesame" not in process.stderr.read()


def test_the_commands_in_the_docs():
    files = (f"dataset.path={ROOT}/examples/log.csv", f"dataset.items={ROOT}/examples/items.csv")
    run("train", *QUICK, "dataset=table", *files, "hydra.run.dir=outputs/vans")
    port = str(free_port())
    serving, *later = (block.replace("8000", port) for block in code_blocks("docs/serving.md", "sh"))
    later += [block.replace("8000", port) for block in code_blocks("docs/operating.md", "sh") if "backup" in block]
    environment = os.environ | {"PATH": f"{BIN}:{os.environ['PATH']}", "no_proxy": "*"}
    with subprocess.Popen(f"exec {serving}", shell=True, stderr=subprocess.PIPE, text=True, env=environment) as process:
        try:
            assert any("Serving on" in line for line in process.stderr)
            said = subprocess.check_output(["sh", "-ec", "\n".join(later)], text=True, env=environment)
        finally:
            process.kill()
    assert all(
        words in said
        for words in (
            '"name": "north"',
            '"arrivals": 1',
            '"reset": true',
            '"status": "cancelled"',
            "Episodes: 2.",
            "Backup: ",
            "Pruned 0",
        )
    )
