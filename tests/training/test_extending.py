"""A user's own network, loss and callback, above all those that docs/extending.md prints."""

import csv
import importlib
import logging
import re
import signal
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers.training import assert_identical, at_step, checkpoint
from support import TINY, code_blocks, metrics, refusal, run
from torch import nn

import lomar
from lomar.data.synthetic import Spatial
from lomar.policies import Policy
from lomar.results.folders import read_config
from lomar.runs.job import Job

SMALL = {"n_items": 4, "n_arrivals": 12, "val_size": 11, "test_size": 21, "batch_size": 16, "verbose": False}
SHORT = SMALL | {"max_steps": 4, "validate_every": 2, "report": False, "allow_rule": False}


def printed(marker):
    (block,) = (block for block in code_blocks("docs/extending.md", "python") if marker in block)
    assert len(block.splitlines()) < 40
    assert not re.search(r"[.\s]_[a-z]", block)
    return block


@pytest.fixture
def from_the_page(monkeypatch):
    """The class of this name, from a module that holds its block as it is printed."""
    monkeypatch.syspath_prepend(Path.cwd())

    def find(name):
        Path(f"page_{name}.py").write_text(printed(f"class {name}("))
        importlib.invalidate_caches()
        return getattr(importlib.import_module(f"page_{name}"), name)

    return find


def unmoved(trained, **settings):
    """The parameters that are the same in the last checkpoint as in a module that has not trained."""
    module, _ = lomar.lightning("spatial", **SHORT | settings)
    last = checkpoint(trained.folder)["state_dict"]
    return [name for name, own in module.named_parameters() if torch.equal(own, last[name])]


def assert_serving_equals_the_test(trained):
    tested = [float(row["lomar"]) for row in csv.DictReader((trained.folder / "instances.csv").read_text().split())]
    settings = {
        key: own for key, own in read_config(trained.folder)["dataset"].items() if key not in ("name", "_target_")
    }
    matcher, served = trained.matcher(), []
    for episode in Spatial(**settings).test(range(len(tested))).weights.numpy():
        for weights in episode:
            matcher.step(weights)
        served.append(matcher.reward)
        matcher.reset()
    assert served == pytest.approx(tested)


class Layered(Policy):
    """It has a layer in its features, a learned memory, and a frozen layer."""

    def __init__(self):
        super().__init__(3, [8])
        self.embed = nn.Linear(1, 1)
        self.cell = nn.GRUCell(1, 2)
        self.network[0].requires_grad_(False)

    def empty_memory(self, problem, episodes):
        return problem.capacity.new_zeros(episodes, 2)

    def memory_after(self, seen, memory):
        return self.cell(seen.weights.mean(1, keepdim=True), memory)

    def features(self, seen, context):
        embedded = self.embed(seen.weights.float().unsqueeze(2)).squeeze(2)
        return [seen.gains / self.unit, embedded], [context.memory.sum(1)]


class Plain(Policy):
    def __init__(self):
        super().__init__(1, [8])

    def features(self, seen, context):
        return [seen.gains / self.unit], []


class Frozen(Plain):
    def __init__(self):
        super().__init__()
        self.network[0].requires_grad_(False)


class Mixing(Plain):
    def forward(self, rows):
        return super().forward(rows - rows.mean(0))


class Normed(Plain):
    def __init__(self):
        super().__init__()
        self.network.insert(1, nn.BatchNorm1d(8))


class Narrow(Plain):
    def logits(self, seen, context):
        return seen.gains


class Detached(Plain):
    def logits(self, seen, context):
        return super().logits(seen, context).detach()


class Idle(Plain):
    def __init__(self):
        super().__init__()
        self.spare = nn.Linear(1, 1)


class HalfWidth(Policy):
    def __init__(self):
        super().__init__()
        self.mix = nn.Parameter(torch.eye(4, 5))

    def logits(self, seen, context):
        return seen.gains.float() @ self.mix


@pytest.mark.parametrize(("key", "name"), [("policy", "DeepSet"), ("objective", "Cautious")])
def test_with_a_part_from_the_page_every_parameter_moves_and_serving_equals_the_test(from_the_page, key, name):
    own = {key: from_the_page(name)}
    trained = lomar.train("spatial", out="r", **SHORT, **own)
    assert unmoved(trained, **own) == []
    assert_serving_equals_the_test(trained)


def test_what_the_pages_callback_logs_is_in_the_history(from_the_page):
    trained = lomar.train("spatial", out="r", callbacks={"norm": from_the_page("WeightNorm")}, **SHORT)
    *_, last = csv.DictReader(Path("r/history.csv").read_text().split())
    weights = [own.flatten() for name, own in checkpoint("r")["state_dict"].items() if ".network." in name]
    assert float(last["policy/norm"]) == pytest.approx(float(torch.cat(weights).norm()))
    assert unmoved(trained) == []
    assert_serving_equals_the_test(trained)


def test_the_pages_trainer():
    exec(printed("lomar.lightning("), names := {})
    module, data = names["module"], names["data"]
    fresh, _ = lomar.lightning("spatial", n_arrivals=30, val_size=200, verbose=False)
    assert not any(map(torch.equal, module.parameters(), fresh.parameters()))
    matcher, served = lomar.Matcher.load("outputs/my-model"), []
    for episode in data.dataset.test(range(200)).weights.numpy():
        matcher.reset()
        served.append(sum(matcher.step(weights).gain for weights in episode))
    assert np.mean(served) == pytest.approx(names["figures"]["test/avg"])


def test_the_pages_command():
    (command,) = (block for block in code_blocks("docs/extending.md", "sh") if "callbacks." in block)
    settings = command.replace("\\", "").replace("step_size=200", "step_size=3").split()[2:]
    run("train", *TINY, *settings, "hydra.run.dir=r")
    last = checkpoint("r")
    (group,) = last["optimizer_states"][0]["param_groups"]
    assert (group["weight_decay"], group["lr"]) == (0.01, pytest.approx(0.0003))
    assert any("EarlyStopping" in key for key in last["callbacks"])
    assert metrics("r")["train"]["episodes"] == 4 * 2 * 16


@pytest.mark.parametrize(
    ("settings", "frozen"),
    [
        ({"policy": "attention"}, []),
        ({"objective": "ppo"}, []),
        ({"objective": "cvar", "engine": "tensor"}, []),
        ({"policy": Layered, "objective": "ppo"}, ["policy.network.0.weight", "policy.network.0.bias"]),
        ({"policy": Frozen}, ["policy.network.0.weight", "policy.network.0.bias"]),
    ],
)
def test_all_that_is_not_frozen_learns(settings, frozen):
    trained = lomar.train("spatial", out="r", **SHORT, **settings)
    assert unmoved(trained, **settings) == frozen
    assert_serving_equals_the_test(trained)


@pytest.mark.parametrize(
    ("policy", "cause"),
    [
        (Mixing, "mixes episodes"),
        (Normed, "BatchNorm"),
        (Narrow, r"gave \[3, 4\]: expected a tensor \[B, 1 \+ U\]"),
        (Detached, "look for `detach`"),
        (HalfWidth, r"\.to\(self.dtype\)"),
        (Policy, "no parameter"),
    ],
)
def test_a_network_that_cannot_work_stops_the_run_at_its_start(policy, cause):
    with pytest.raises(ValueError, match=cause):
        lomar.train("spatial", out="r", policy=policy, **SHORT)
    assert not Path("r").exists()


def test_a_layer_that_nothing_uses_is_named(caplog):
    with caplog.at_level(logging.WARNING):
        lomar.lightning("spatial", policy=Idle, **SMALL)
    assert "spare.weight" in caplog.text


def test_dropout_and_reused_episodes_resume_bit_for_bit(from_the_page, monkeypatch):
    settings = SHORT | {
        "policy": from_the_page("DeepSet"),
        "objective": {"name": "ppo", "reuse": 3},
        "validate_every": 4,
    }
    settings["trainer.accumulate_grad_batches"] = 2
    lomar.train("spatial", out="unbroken", **settings)
    with monkeypatch.context() as patch:
        at_step(patch, 2, lambda: signal.raise_signal(signal.SIGTERM))
        with pytest.raises(SystemExit):
            lomar.train("spatial", out="r", **settings)
    assert checkpoint("r")["global_step"] == 2
    lomar.train(resume="r", verbose=False)
    assert_identical("r", "unbroken")
    assert metrics("r")["train"]["episodes"] == 2 * 2 * 16


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ("+lr=0.1", "Nothing reads the setting lr. Did you mean optimizer.lr?"),
        ("rhoo=1", "Did you mean rho?"),
        ("+shared.a=2 +shared.b=3 seed=${shared.a}", "Nothing reads the setting shared.b"),
        ("+scheduler=step", "a mapping with a _target_"),
        ("+callbacks.stop.patience=3", "callbacks.stop"),
        ("optimizer.weight_decy=1", "Did you mean optimizer.weight_decay?"),
        ("objective=ppo objective.clipp=1", "Did you mean objective.clip?"),
        ("objective=ppo objective.tail=5", "only objective=reinforce"),
        ("trainer.max_epoch=1", "Did you mean trainer.max_epochs?"),
        ("trainer.val_check_interval=1", "use trainer.validate_every"),
        ("trainer.accumulate_grad_batches=0", "accumulate_grad_batches"),
        ("trainer.precision=bf16-mixed engine=compiled", "all that the compiled engine has"),
        ("expert=[greedy,prices]", "a run has one expert"),
    ],
)
def test_a_setting_that_nothing_would_read_is_refused(settings, cause):
    assert cause in refusal("train", *TINY, *settings.split(), "hydra.run.dir=r")
    assert not list(Path().glob("r/*"))


def test_an_interpolated_key_is_read_and_another_class_has_its_own_name(trained):
    config = read_config(trained("+steps=2", "trainer.max_steps=${steps}", "expert._target_=lomar.experts.Heaviest"))
    assert (config["trainer"]["max_steps"], config["expert"]["name"]) == (2, "Heaviest")


def test_another_class_keeps_only_the_arguments_that_it_takes():
    ppo = {"name": "ppo", "_target_": "lomar.objectives.Cvar", "clip": 0.2, "reuse": 2, "share": 0.5, "rollouts": 4}
    job = Job({"objective": ppo}, Path(), ["objective._target_", "objective.reuse"])
    assert set(job.config["objective"]) == {"name", "_target_", "reuse", "share", "rollouts"}
