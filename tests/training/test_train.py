import csv
import json
from pathlib import Path

import pytest
import torch
from support import EXPERTS, QUICK, TINY, evaluated, metrics, refusal, run

from lomar.data.synthetic import Spatial
from lomar.engines.tensor.rollout import rollout
from lomar.evaluation.metrics import ratios, reached_by
from lomar.matching import Promise
from lomar.model import Model
from lomar.results.folders import read_config
from lomar.training import temperature
from lomar.training.fitting import Fitting, quiet_lightning
from lomar.training.ranks import LocalRank


def rows(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


@pytest.mark.parametrize("policy", ["bid_prices", "forecast", "paper"])
def test_learns_to_beat_the_expert(policy, capsys):
    longer = ("trainer.max_steps=50", "trainer.validate_every=10", "batch_size=64", "dataset.n_arrivals=24")
    run("train", *TINY, *longer, "dataset.val_size=100", "dataset.test_size=200", f"policy={policy}", "hydra.run.dir=r")
    found, history = metrics("r"), rows("r/history.csv")
    assert found["test"]["lomar"]["avg"] > 1.05 * found["test"]["expert"]["avg"]
    assert found["test"]["lomar"]["violations"] == 0
    assert found["train"]["episodes"] == 50 * 64
    assert found["val"]["best"] == max(found["start"]["val"], *(float(row["val/avg"]) for row in history))
    assert "Run folder: r" in capsys.readouterr().out


def test_the_saved_model_is_the_best_on_validation_data(trained):
    folder = trained("optimizer.lr=0.3", "optimizer.warmup_steps=0", "trainer.max_steps=12", "trainer.validate_every=1")
    best, fitting = metrics(folder)["val"], Fitting.of(Model.load(folder).settings)
    assert best["best_step"] < 12
    fitting.module.policy = Model.load(folder).policy
    dataset = fitting.trial.dataset
    dataset.test, dataset.test_size = dataset.validation, dataset.val_size
    with quiet_lightning():
        (found,) = fitting.trainer(LocalRank(0), []).test(fitting.module, fitting.data())
    assert found["test/avg"] == pytest.approx(best["best"])


@pytest.mark.parametrize(
    "overrides",
    [
        *((f"expert={name}", "dataset.capacity=2") for name in EXPERTS),
        ("disposal=free", "dataset=er", "dataset.capacity=[1,2,3,1]", "temperature=linear", "select=p99"),
        ("dataset=ba", "dataset.w_max=inf", "temperature=constant", "objective.tail=5", "batch_size=1"),
        ("dataset=triangular", "trainer.precision=bf16-mixed", "rho=1", "slack=0.1"),
    ],
    ids=" ".join,
)
def test_evaluate_gives_a_model_the_figures_of_its_run(trained, overrides):
    folder = trained(*overrides)
    assert torch.load(folder / "model.ckpt", weights_only=True)["format"] == 6
    assert evaluated(f"model={folder}/model.ckpt") == metrics(folder)["test"]


def test_metrics_describe_the_instances(trained):
    found, table = metrics(trained())["test"], rows(trained() / "instances.csv")
    assert found["instances"] == len(table) == 21
    for name in ("lomar", "policy", "expert"):
        assert found[name]["avg"] == pytest.approx(sum(float(row[name]) for row in table) / 21)
        assert found[name]["cr"] == min(float(row[name]) / float(row["opt"]) for row in table)
    assert evaluated(f"model={trained()}", "rho=0")["lomar"]["avg"] == found["policy"]["avg"]


def test_tails_and_empty_instances():
    values = torch.arange(200.0).numpy()
    assert (values >= reached_by(values, 99)).mean() == 0.99
    assert ratios(values[:2], values[:2] * 2).tolist() == [1, 0.5]


def test_the_same_seed_gives_the_same_model(trained):
    run("train", *TINY, "hydra.run.dir=again")
    same, again, other = (Model.load(folder).fingerprint() for folder in (trained(), "again", trained("seed=1")))
    assert same == again != other


def test_temperature_schedules(trained):
    assert temperature.Exponential(1, 0.01).at(0.5) == pytest.approx(0.1)
    assert temperature.Linear(1, 0.5).at(0.5) == 0.75
    assert temperature.Constant(0.3).at(0.9) == 0.3
    last = rows(trained() / "history.csv")[-1]
    assert float(last["train/temperature"]) == pytest.approx(read_config(trained())["temperature"]["end"])


def test_one_model_at_several_rho(trained):
    run("evaluate", f"model={trained()}", "rho=[0.2,0.8]", "report=false", "hydra.run.dir=e")
    assert metrics("e/rho=0.8")["test"] == metrics(trained())["test"]
    assert [row["rho"] for row in rows("e/summary.csv")] == ["0.2", "0.8"]


def test_a_model_tied_to_its_items_refuses_others(trained):
    for change in ("dataset.n_items=5", "dataset.layout_seed=1", "dataset=er"):
        assert "statistics of its own items" in refusal("evaluate", f"model={trained()}", change)
    assert evaluated(f"model={trained('policy.item_statistics=false')}", "dataset.n_items=9")["instances"] == 21


def test_a_violation_fails_the_run(trained, monkeypatch):
    model = trained()
    monkeypatch.setattr(Promise, "floor", lambda self, expert_reward, bank=0: expert_reward + 99)
    assert "promise was broken on 21" in refusal("evaluate", f"model={model}", "report=false")
    assert "promise was broken" in refusal("train", *TINY)


@pytest.mark.parametrize(
    "setting",
    [
        *("rho=1.5", "rho=nan", "rho=high", "rho=true", "slack=-1", "dataset.capacity=1.5", "dataset.n_items=0"),
        *("dataset.w_max=0.1", "expert=oracle", "disposal=some", "solver=cplex", "batch_size=0", "seed=-1"),
        *("trainer.max_steps=0", "trainer.devices=0", "trainer.precision=16", "temperature.start=0", "select=test"),
        *("optimizer.lr=-1", "policy.hidden=wide", "dataset.test_size=0", "trainer.num_nodes=2"),
    ],
)
def test_a_wrong_setting_is_named_before_anything_is_written(setting):
    message = refusal("train", *QUICK, setting, "hydra.run.dir=r")
    assert setting.lower() in message.lower()
    assert not list(Path().glob("r/*"))


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("rhoo=1", "rhoo"),
        ("+dataset.colour=red", "colour"),
        ("+trainer.colour=red", "trainer.colour"),
        ("dataset.path=log.csv", "needs dataset=table"),
        ("run/model.ckpt", "KEY=VALUE"),
        ("rho=0.1,0.2", "add -m"),
        ("dataset.n_arrivals=100000000000", "lower dataset.n_items=10 or dataset.n_arrivals"),
        ("batch_size=100000000000", "lower batch_size"),
        ("expert._target_=os.system", "subclass of Expert"),
    ],
)
def test_other_mistakes(setting, cause):
    assert cause in refusal("train", *QUICK, setting)


def test_bad_model_files(trained):
    good = (trained() / "model.ckpt").read_bytes()
    content = torch.load(trained() / "model.ckpt")
    weight = good.index(content["state_dict"]["network.0.weight"].numpy().tobytes())
    Path("cut").write_bytes(good[:999])
    Path("flipped").write_bytes(good[:weight] + bytes([good[weight] ^ 1]) + good[weight + 1 :])
    torch.save(content | {"format": 7}, "newer")
    torch.save(content | {"state_dict": {}}, "hollow")
    torch.save(content | {"config": json.JSONDecoder}, "pickled")
    causes = {"none": "cannot be read", "newer": "upgrade", trained() / "last.ckpt": "another kind"}
    for name, cause in (causes | dict.fromkeys(("cut", "flipped", "hollow", "pickled"), "damaged")).items():
        message = refusal("evaluate", f"model={name}")
        assert cause in message
        assert str(name) in message


def test_a_model_trained_without_a_guard_advises_the_same_under_one(trained):
    model = Model.load(trained("rho=0"))
    instances = Spatial(n_items=4, n_arrivals=12, w_max=1).test(range(20))
    bare, guarded = (next(rollout(model.policy, model.expert, Promise(rho), instances)) for rho in (0, 0.9))
    assert torch.equal(bare.advice.logits, guarded.advice.logits)
