import csv
import io
import json
import math
import subprocess
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers.serving import ARRIVALS, INSTANCES
from support import BIN, EXPERTS, QUICK, metrics, refusal, run

from lomar import Matcher
from lomar.data.tables import write_table
from lomar.engines.tensor.rollout import rollout
from lomar.model import Model
from lomar.serving.lines import serve


@pytest.mark.parametrize(
    "overrides",
    [
        *((f"expert={name}", "dataset.capacity=2") for name in EXPERTS),
        ("policy=paper", "disposal=free", "dataset.capacity=3"),
    ],
    ids=" ".join,
)
def test_decides_as_batch_evaluation_does_even_if_restarted_at_every_arrival(trained, overrides):
    model = Model.load(trained(*overrides))
    instances = type(INSTANCES)(model.problem, INSTANCES.weights[:3], INSTANCES.ids[:3])
    turns = list(rollout(model.adviser.exact(), model.expert, model.promise, instances))
    matcher = Matcher.load(trained(*overrides) / "model.ckpt")
    for episode in range(3):
        for t, turn in enumerate(turns):
            matcher.save_state("state.json")
            matcher = Matcher(model, model.problem, model.promise)
            matcher.load_state("state.json")
            decision = matcher.step(instances.weights[episode, t])
            assert (-1 if decision.item is None else decision.item) == turn.move[episode]
            assert (decision.source == "policy") == turn.followed[episode]
            assert matcher.reward == turn.player.ledger.reward[episode]
        matcher.reset()


def test_weights_in_every_form(trained):
    matchers = [Matcher.load(trained()) for _ in range(4)]
    for row in ARRIVALS[:12]:
        by_name = {name: weight for name, weight in zip(matchers[0].item_names, row, strict=True) if weight}
        forms = [row, np.array(row), torch.tensor(row, dtype=torch.float64), by_name]
        assert len({matcher.step(form) for matcher, form in zip(matchers, forms, strict=True)}) == 1
    assert matchers[0].reward > 0


@pytest.mark.parametrize(
    "arrival",
    [
        *({"weights": bad} for bad in ([0.1] * 3, [math.nan] * 4, [1.5] * 4, {"nobody": 1}, "1234", [[0.1]] * 4)),
        {"weights": [0, 0.5, 0, 0], "expert": 0},
    ],
)
def test_a_bad_arrival_leaves_the_state_as_it_was(trained, arrival):
    matcher = Matcher.load(trained("expert=osm", "dataset.capacity=2"))
    matcher.step([0.5] * 4)
    matcher.save_state("before")
    with pytest.raises(ValueError, match=r"(?i)weight|item"):
        matcher.step(**arrival)
    matcher.save_state("after")
    assert Path("before").read_text() == Path("after").read_text()


def test_the_users_own_expert_as_a_function_or_as_moves(trained):
    def last_with_room(weights, room):
        return max(np.flatnonzero((weights > 0) & (room > 0)), default=None)

    own, told = Matcher.load(trained(), expert=last_with_room, rho=1), Matcher.load(trained(), rho=1)
    room, earned = np.ones(4), 0
    for row in ARRIVALS:
        if (move := last_with_room(np.array(row), room)) is not None:
            room[move], earned = 0, earned + row[move]
        assert own.step(row) == told.step(row, expert=move)
        assert own.reward >= own.expert_reward == earned


@pytest.mark.parametrize("policy", ["bid_prices", "forecast", "paper"])
def test_arrivals_beyond_the_expected_number_keep_the_promise(trained, policy):
    matcher = Matcher.load(trained(f"policy={policy}"), rho=0.9, capacity=30, w_max=math.inf, n_arrivals=5)
    for scale, row in enumerate(ARRIVALS * 2):
        assert matcher.step(np.array(row) * 1.2**scale).margin >= 0
        assert matcher.reward >= 0.9 * matcher.expert_reward


def test_other_items_need_a_model_without_item_statistics(trained):
    with pytest.raises(ValueError, match="statistics of its own items"):
        Matcher.load(trained(), capacity=[1, 1])
    matcher = Matcher.load(trained("policy.item_statistics=false"), item_names=["a", "b"], rho=1)
    assert matcher.step({"b": 0.5}).name == "b"


def test_state_from_elsewhere_is_refused(trained):
    matcher = Matcher.load(trained())
    matcher.step([0.5] * 4)
    matcher.save_state("state")
    others = {"model": Matcher.load(trained("seed=1")), "rho": Matcher.load(trained(), rho=0.9)}
    for cause, other in (others | {"capacity": Matcher.load(trained(), capacity=2)}).items():
        with pytest.raises(ValueError, match=f"another .*{cause}"):
            other.load_state("state")
    saved = Path("state").read_text()
    newer = saved.replace('"format": 5', '"format": 6')
    for text, cause in {saved[:50]: "damaged", saved.replace("0.5", "0.6"): "checksum", newer: "upgrade"}.items():
        Path("state").write_text(text)
        with pytest.raises(ValueError, match=cause):
            matcher.load_state("state")


def test_match_a_table_of_ragged_episodes(capsys):
    weights = np.random.default_rng(0).random((20, 9, 2))
    lines = [f"e{e},-a{t},{x},{y}" for e in range(20) for t, (x, y) in enumerate(weights[e, : 3 + e % 7])]
    Path("log.csv").write_text("\n".join(["episode,job,=cmd(),007", *lines]))
    table = ("dataset=table", "dataset.path=log.csv", "dataset.columns.arrival=job", "expert=skip_greedy")
    run("train", *QUICK, *table, "hydra.run.dir=r")
    capsys.readouterr()
    run("match", "r/model.ckpt", "log.csv")
    out, err = capsys.readouterr()
    rows = list(csv.DictReader(out.splitlines()))
    assert len(rows) == len(lines)
    assert {row["item"] for row in rows} == {"", "'=cmd()", "007"}
    assert rows[0]["arrival"] == "'-a0"
    held_out = sum(float(row["gain"]) for row in rows if row["episode"] in ("e17", "e18", "e19"))
    assert held_out / 3 == pytest.approx(metrics("r")["test"]["lomar"]["avg"])
    assert all(word in err for word in ("20 episodes", "expert's reward", "floor"))


def test_match_writes_nothing_for_a_table_that_it_refuses(trained, capsys):
    write_table("log.csv", np.array([[[0.5], [7.0]]]), Matcher.load(trained()).item_names[:1])
    capsys.readouterr()
    assert "above w_max" in refusal("match", trained(), "log.csv")
    assert not capsys.readouterr().out


def test_a_bad_line_is_answered_and_changes_nothing(trained):
    bad = [b"{", b"\xff", b"[1]", b"[NaN,0,0,0]", b"null", b'{"x":1}', b"[" * 10**5, b'{"weights":[0,0,0,0],"x":1}']
    bad += [b'{"worker0_0":1,"worker0_0":0}', b'{"reset":0}', b'{"weights":[0,0,0,0],"expert":[]}']
    good = [b"\xef\xbb\xbf[0.5,0,0,0]\r", b"", b'{"worker0_1":0.5}', b'{"reset":true}', b"[0,0,0,0]"]
    out = io.StringIO()
    serve(Matcher.load(trained()), io.BytesIO(b"\n".join(bad + good)), out)
    answers = [json.loads(line) for line in out.getvalue().splitlines()]
    assert [answer["line"] for answer in answers if "error" in answer] == list(range(1, len(bad) + 1))
    assert [answer.get("arrival") for answer in answers[len(bad) :]] == [1, 2, None, 1]


def test_a_stream_survives_a_kill(trained):
    command = [BIN / "lomar-match", trained() / "model.ckpt", "-", "--state", "state.json"]
    requests = [json.dumps({"id": index, "weights": row}) + "\n" for index, row in enumerate(ARRIVALS[:12])]
    answers = []
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        for request in requests[:5]:
            process.stdin.write(request)
            process.stdin.flush()
            answers.append(process.stdout.readline())
        with pytest.raises(ValueError, match="in use"):
            serve(Matcher.load(trained()), io.BytesIO(), io.StringIO(), Path("state.json"))
        process.kill()
    # The client repeats its last request, as it would if it had not heard the answer.
    later, unbroken = io.StringIO(), io.StringIO()
    serve(Matcher.load(trained()), io.BytesIO("".join(requests[4:]).encode()), later, Path("state.json"))
    serve(Matcher.load(trained()), io.BytesIO("".join(requests).encode()), unbroken)
    assert "".join(answers[:4]) + later.getvalue() == unbroken.getvalue()
