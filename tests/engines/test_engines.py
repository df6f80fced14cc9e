"""One contract for both engines, against exact arithmetic and against each other."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from exact import ExactGuard
from helpers.engines import POLICIES, assert_engines_agree, erratic, quarters, timed
from helpers.experts import configured
from support import (
    EXPERTS,
    MODES,
    QUICK,
    TINY,
    evaluated,
    instances_of,
    metrics,
    random_instances,
    refusal,
    run,
    score,
    turns_of,
)

from lomar import Matcher
from lomar.engines import COMPILED, TENSOR, choose_engine
from lomar.engines.compiled.rollout import Exploration, Given, Trace, Workspace, play
from lomar.engines.compiled.setup import Setup, state_maker
from lomar.engines.tensor.rollout import rollout
from lomar.experts import Greedy, Heaviest, Preference, Ranking
from lomar.experts.rents import TimePrices
from lomar.machine.held import Held
from lomar.matching import Promise
from lomar.model import Model
from lomar.policies import PaperPolicy
from lomar.rules.compiled import FORMS, rule_of

COMPILED_EXPERTS = [name for name in EXPERTS if name != "osm"]


SETTINGS = [
    ((12, 12, 3), [1, 2, 3], [4, 4, 4], 0.875, 0),
    ((12, 12, 3), [2, 1, 1], [math.inf, 4, math.inf], 0.5, 0.5),
    ((6, 12, 3), [1, 2, 1], [math.inf] * 3, 0, 0),
    ((6, 12, 3), [1, 2, 0], [4, math.inf, 4], 1, 0),
    ((1, 600, 4), [90, 5, 40, 25], [4, math.inf, 4, 8], 0.875, 0),
]


@pytest.mark.parametrize("engine", [COMPILED, TENSOR], ids=lambda engine: engine.name)
@pytest.mark.parametrize("disposal", MODES)
@pytest.mark.parametrize(("shape", "capacity", "w_max", "rho", "slack"), SETTINGS)
def test_the_switch_agrees_with_exact_arithmetic(shape, capacity, w_max, rho, slack, disposal, engine):
    instances, promise = quarters(0, shape, capacity=capacity, w_max=w_max), Promise(rho, slack, disposal)
    overruled = 0
    for seed, expert in enumerate([Heaviest(), Ranking()]):
        policy = erratic(PaperPolicy, instances, seed)
        policy.network[-1].bias.data += seed
        advice = torch.stack(
            [t.advice.logits.argmax(1) - 1 for t in rollout(policy.exact(), expert, promise, instances)]
        )
        turns = turns_of(policy, expert, promise, instances, engine)[0].reshape(shape[:2])
        for episode in zip(instances.weights.tolist(), advice.T.tolist(), turns, strict=True):
            exact = ExactGuard(capacity, w_max, rho, slack, disposal)
            for weights, advised, turn in zip(*episode, strict=True):
                advised, theirs, ours = (None if m < 0 else m for m in (advised, turn["expert_move"], turn["move"]))
                assert exact.possible(exact.theirs, weights, theirs)
                assert exact.step(weights, advised, theirs) == (ours, turn["margin"])
                assert turn["reward"] >= rho * turn["expert_reward"] - slack
            assert (turn["reward"], turn["expert_reward"]) == (exact.total(exact.ours), exact.total(exact.theirs))
        overruled += (~turns["followed"]).sum()
    assert bool(overruled) == bool(rho)


@pytest.mark.parametrize("disposal", MODES)
@pytest.mark.parametrize("name", COMPILED_EXPERTS)
def test_every_expert_moves_the_same_on_both(name, disposal):
    instances = timed()
    expert = configured(name, timed(1), disposal)
    assert_engines_agree(erratic(PaperPolicy, instances), expert, Promise(0.8, 0, disposal), instances)


def test_that_contract_covers_every_compiled_form():
    covered = [
        configured(name, timed(1), "none").fitted().form for name in [*COMPILED_EXPERTS, "msvv"]
    ]  # msvv: with budgets
    assert {*covered, TimePrices.fitted_as.form, Preference.fitted_as.form} == set(FORMS)  # tested with their logs


@pytest.mark.parametrize("disposal", MODES)
@pytest.mark.parametrize("rho", [0, 0.8])
@pytest.mark.parametrize("name", POLICIES)
def test_every_policy_has_the_same_features_and_logits_on_both(name, rho, disposal):
    instances, promise = timed(n_arrivals=25, w_max=[1, 1, math.inf, 1]), Promise(rho, 0, disposal)
    policy = erratic(POLICIES[name], timed(1))
    assert_engines_agree(policy, Greedy(), promise, instances)

    problem, rule = instances.problem.numpy(), rule_of(Greedy().fitted(), instances.problem.numpy(), ())
    setup = Setup.of(problem, promise, rule, policy.fitted().adviser(problem)._replace(sharpness=1e9))
    for episode in (0, 7):
        trace, draws = Trace.empty(setup.adviser.network, 30, 120), Exploration(np.full((30, 2), 0.5))
        state = state_maker(problem, promise, rule, 30)()
        kept = play(Held(Workspace(setup, state, instances.edges, np.array([episode]), trace, draws)), Given())
        turns = rollout(policy.exact(), Greedy(), promise, instances[episode : episode + 1])
        rows = torch.cat([turn.advice.rows for turn in turns])
        assert trace.rows[:kept] == pytest.approx(rows.numpy(), abs=1e-5)
        logits = trace.options["logit"][:kept] * policy.sharpness / 1e9
        assert logits == pytest.approx(policy.exact()(rows).numpy(), abs=1e-3)


@pytest.mark.parametrize("disposal", MODES)
@pytest.mark.parametrize("name", POLICIES)
def test_on_the_compiled_engine_neither_the_future_nor_the_batch_changes_the_past(name, disposal):
    instances, promise, expert = timed(), Promise(0.7, 0, disposal), configured("dual_descent", timed(1), disposal)
    policy = erratic(POLICIES[name], timed(1))

    def played(instances):
        return turns_of(policy, expert, promise, instances, engine=COMPILED)[0].reshape(len(instances), -1)

    whole = played(instances)
    for cut in (1, 12):
        short = replace(instances, weights=instances.weights[:, :cut], progress=instances.progress[:, :cut])
        assert (played(short) == whole[:, :cut]).all()
    assert (played(instances[5:6]) == whole[5]).all()


@pytest.mark.parametrize("largest", [1.0, 1e40, 1e200])
def test_rounding_does_not_build_up_in_the_hedge(largest):
    rng, n_items = np.random.default_rng(0), 12
    w_max = np.append(1 + rng.random(n_items - 2), [largest, largest**0.5])
    shape = (1, 200_000, n_items)
    weights = (1 - rng.random(shape) / 4) * (rng.random(shape) < 0.3)
    instances, promise = instances_of(weights, capacity=10**6, w_max=w_max), Promise(1e-3, 1e280)
    policy = erratic(PaperPolicy, instances[:1])
    policy.network[-1].bias.data -= 5
    problem, rule = instances.problem.numpy(), rule_of(Ranking().fitted(), instances.problem.numpy(), [0])
    setup, state = (
        Setup.of(problem, promise, rule, policy.fitted().adviser(problem)),
        state_maker(problem, promise, rule, 0)(),
    )
    trace = Trace.empty(setup.adviser.network, shape[1], n_items)
    play(Held(Workspace(setup, state, instances.edges, np.array([0]), trace)), Given())
    assert (trace.turns["move"] != trace.turns["expert_move"]).sum() > 1000
    terms, (total,) = (state.ours.used - state.theirs.used).clip(0) * w_max, state.hedge.total
    assert total["high"] + total["low"] == math.fsum(terms) > 0


def test_a_broken_promise_is_caught_outside_the_kernel(monkeypatch):
    instances = timed()
    policy = erratic(PaperPolicy, instances)
    policy.network[-1].bias.data += 99
    assert not score(policy, Greedy(), Promise(0.5), instances, engine=COMPILED).violated.any()
    game_of = Setup.of
    monkeypatch.setattr(Setup, "of", lambda problem, promise, *rest: game_of(problem, Promise(0), *rest))
    assert score(policy, Greedy(), Promise(0.5), instances, engine=COMPILED).violated.all()


def test_a_subclass_does_not_inherit_the_compiled_form():
    class Timid(Greedy):
        def move(self, seen, memory):
            return super().move(seen, memory).fill_(-1)

    assert choose_engine("auto", PaperPolicy(), Greedy()) is COMPILED
    assert choose_engine("auto", PaperPolicy(), Timid()).describe() == "Engine: tensor, as Timid has no compiled form"


def test_the_engine_is_named_and_can_be_chosen(trained, capsys):
    run("train", *TINY, "expert=osm", "hydra.run.dir=r")
    assert "Engine: tensor, as Secretary has no compiled form" in capsys.readouterr().err
    assert (metrics("r")["engine"], metrics(trained())["engine"]) == ("tensor", "compiled")
    assert evaluated(f"model={trained()}", "engine=tensor") == metrics(trained())["test"]
    assert "no compiled form" in refusal("train", *TINY, "policy=forecast", "engine=compiled")


def test_what_would_take_hours_is_refused_at_once():
    large = ("dataset=dispatch", "dataset.n_items=3000", "dataset.n_arrivals=9000", "dataset.degree=1")
    message = refusal("train", *QUICK, *large, "dataset.days=200", "policy=forecast", "hydra.run.dir=r")
    assert "ForecastPolicy has no compiled form" in message
    assert not Path("r").exists()


def test_the_number_of_threads_changes_nothing(trained):
    size = ("dataset.n_arrivals=300", "dataset.capacity=9", "dataset.val_size=60")
    one, three = (trained(*size, f"trainer.threads={count}") for count in (1, 3))
    assert Model.load(one).fingerprint() == Model.load(three).fingerprint()
    assert metrics(one)["test"] == metrics(three)["test"]


@pytest.mark.parametrize("expert", ["dual_descent", "primal_dual"])
def test_a_matcher_decides_the_same_on_both_as_its_lists_grow(trained, expert):
    folder = trained(f"expert={expert}", "dataset.capacity=2")
    model = Model.load(folder)
    problem, promise = model.problem.changed(capacity=[3, 40, 10**9, 7]), Promise(0.9, 0, "free")
    ours, theirs = (Matcher(model, problem, promise, engine=engine) for engine in ("compiled", "tensor"))
    for t, weights in enumerate(random_instances(0, (1, 150, 4)).weights[0]):
        if t % 40 == 39:
            ours.save_state("state")
            ours = Matcher(model, problem, promise, engine="tensor")
            ours.load_state("state")
        assert vars(ours.step(weights)) == pytest.approx(vars(theirs.step(weights)))
    assert ours.engine == "compiled"
