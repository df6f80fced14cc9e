"""Each cell of the table in docs/features.md, on a small log: a yes plays, and a no is refused."""

import re
from dataclasses import dataclass, replace
from functools import cache

import gymnasium
import numpy as np
import pandas as pd
import pytest
from pytorch_lightning import Trainer
from support import ROOT, score

import lomar
import lomar.env
from lomar.experts import Expert
from lomar.matching import best_move
from lomar.policies import Policy
from lomar.training.fitting import quiet_lightning

NAMES = ["a", "b", "c"]
EVENTS = ("cancelled", "must")
SMALL = {"rho": 0.5, "batch_size": 4, "threads": 1, "verbose": False}


class OwnExpert(Expert):
    def move(self, seen, memory):
        return best_move(seen.gains)


class OwnPolicy(Policy):
    def __init__(self):
        super().__init__(n_features=1, hidden=[2])

    def features(self, seen, context):
        return [seen.gains / self.unit], []


@dataclass(frozen=True)
class Kind:
    """A column of the table."""

    disposal: str = "none"
    roles: tuple[str, ...] = ()  # the log's optional columns
    bundled: bool = False

    def having(self, *roles):
        return replace(self, roles=tuple(sorted({*self.roles, *roles})))

    def log(self):
        """Eight days of six arrivals, each with an edge to everything."""
        log = pd.MultiIndex.from_product([range(8), range(6), NAMES], names=["episode", "arrival", "item"])
        log = log.to_frame(index=False).assign(weight=np.random.default_rng(0).uniform(0.1, 1, len(log)))
        optional = {
            "duration": 2.0,
            "hint": log.weight.round(),
            "cancelled": (log.arrival + 1.5).where(log.arrival == 1),
            "must": log.arrival == 3,
        }
        return log.assign(time=log.arrival, **{role: optional[role] for role in self.roles})

    def tables(self):
        """The items, and any bundles."""
        items = pd.DataFrame({"item": NAMES, "capacity": 2, "w_max": 1.0})
        if self.bundled:
            uses = pd.DataFrame({"bundle": [*NAMES, "c"], "item": ["x", "y", "x", "y"], "w_max": 1.0})
            return {"items": pd.DataFrame({"item": ["x", "y"], "capacity": 2}), "bundles": uses}
        return {"items": items.assign(d_min=1.0) if "duration" in self.roles else items}

    def settings(self):
        return self.tables() | {"disposal": self.disposal, "columns": {role: role for role in self.roles}}

    def request(self, *names):
        timing = {"time": 0, "duration": 2.0} if "duration" in self.roles else {}
        return {"weights": dict.fromkeys(names, 1.0)} | timing


KINDS = {
    "none": Kind(),
    "free": Kind("free"),
    "budget": Kind("budget"),
    "durations": Kind(roles=("duration",)),
    "bundles": Kind(bundled=True),
    "events": Kind(roles=EVENTS),
}


def built(kind, **settings):
    return lomar.lightning(kind.log(), out="tables", **kind.settings() | SMALL | settings)


@cache
def plain_model(kind):
    return built(kind)[0].model()


def saved(kind):
    plain_model(kind).save("model.ckpt")
    return "model.ckpt"


def play(kind, **settings):
    module, data = built(kind, **settings)
    instances = module.engine.placed(data.dataset.test([0]))
    scores = score(module.policy.exact(), module.expert, module.promise, instances, module.engine)
    assert scores.reward.sum() > 0


def cancel(kind):
    matcher = lomar.Matcher.load(saved(kind), rho=1.0)
    assert matcher.step(**kind.request(*NAMES), id="first", force="a").gain == 1
    matcher.cancel("first")
    assert matcher.reward == 0


def refit(kind):
    run = lomar.refit(saved(kind), kind.log(), out="refit", verbose=False, **kind.tables())
    assert run.matcher().step(**kind.request(*NAMES), must=True).gain == 1


def add_an_item(kind):
    matcher = lomar.Matcher.load(saved(kind), new_items=True)
    matcher.reset(capacity=dict.fromkeys([*NAMES, "new"], 2))
    assert matcher.step(**kind.request("new"), must=True).name == "new"


def learn_by_ppo(kind):
    module, data = built(kind, objective="ppo")
    with quiet_lightning():
        Trainer(max_steps=1, accelerator="cpu", logger=False, enable_checkpointing=False).fit(module, datamodule=data)
    assert module.progress.episodes > 0


def step_the_environment(kind):
    env = gymnasium.make("lomar/Matching-v0", dataset=kind.log(), rho=0.0, **kind.settings())
    env.reset(seed=0)
    assert env.step(1)[1] > 0


FEATURES = {
    "events in the log": lambda kind: play(kind.having(*EVENTS)),
    "events while serving": cancel,
    "hints in the log": lambda kind: play(kind.having("hint")),
    "carry": lambda kind: play(kind, carry=1.0, credit=0.5),
    "refit": refit,
    "new items": add_an_item,
    "other objectives": learn_by_ppo,
    "the paper's policy": lambda kind: play(kind, policy="paper"),
    "your own expert": lambda kind: play(kind, expert=OwnExpert),
    "your own policy": lambda kind: play(kind, policy=OwnPolicy),
    "the tensor engine": lambda kind: play(kind, engine="tensor"),
    "the environment": step_the_environment,
}
NAMED_IN_A_REFUSAL = {"durations": "places that come back", "bundles": "[Bb]undles", "events": "cancellations"}


def cells():
    lines = [line for line in (ROOT / "docs/features.md").read_text().splitlines() if line.startswith("| ")]
    (_, *kinds), *rows = ([cell.strip() for cell in line.strip("|").split("|")] for line in lines)
    return [
        (re.sub(r"\[(.*)\]\(.*\)", r"\1", feature), kind, answer)
        for feature, *answers in rows
        for kind, answer in zip(kinds, answers, strict=True)
    ]


def test_the_table_has_every_cell():
    assert sorted(cell[:2] for cell in cells()) == sorted((feature, kind) for feature in FEATURES for kind in KINDS)


@pytest.mark.parametrize(("feature", "kind", "answer"), cells())
def test_a_cell(feature, kind, answer):
    if answer == "yes":
        FEATURES[feature](KINDS[kind])
    else:
        assert answer == "no"
        with pytest.raises(ValueError, match=NAMED_IN_A_REFUSAL[kind]):
            FEATURES[feature](KINDS[kind])


@pytest.mark.parametrize("kind", ["durations", "bundles"])
@pytest.mark.parametrize("disposal", ["free", "budget"])
def test_the_kinds_exclude_each_other(kind, disposal):
    with pytest.raises(ValueError, match=r"(?i)come back|bundles"):
        built(replace(KINDS[kind], disposal=disposal))
