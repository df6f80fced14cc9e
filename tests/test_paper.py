"""The paper's own policy, and the commands that reproduce its tables."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml
from support import QUICK, ROOT, TINY, instances_of, metrics, random_instances, run

from lomar.data.synthetic import Spatial
from lomar.engines.compiled.batches import features_met
from lomar.evaluation.metrics import over_samples
from lomar.model import Model
from lomar.policies import PaperPolicy

FEW = ("trainer.max_steps=1", "dataset.val_size=2", "dataset.test_size=3", "dataset.n_arrivals=8", "seed=0")
SMALL_TESTS = {
    "table1": (),
    "table2": ("also_test.orders.dataset.test_size=5",),
    "table3": (),
    "tables4_5": ("also_test.by_rho.dataset.test_size=2000",),
    "default_policy": ("also_test.samples.dataset.test_size=2000",),
}


def test_standardised_features_are_centred_and_free_of_the_unit():
    dollars = random_instances(0, (300, 14, 4))
    found = []
    for instances in (dollars, instances_of(dollars.weights * 128, w_max=128)):
        policy = PaperPolicy(standardise=True)
        policy.fit(instances)
        found.append(features_met(instances.problem, instances.edges, policy.compiled(None)))
    assert found[0] == pytest.approx(found[1], abs=1e-5)
    assert np.abs(found[0].mean(0)).max() < 0.3
    assert 0.7 < np.median(found[0].std(0)) < 1.3


def test_an_items_first_edge_stands_in_for_its_mean():
    instances, policy = instances_of([[[0.5, 0.0], [0.25, 1.0]]], capacity=2), PaperPolicy(standardise=True)
    assert features_met(instances.problem, instances.edges, policy.compiled(None))[:, 1].tolist() == [0.5, 0.5, 1.0]


def test_a_model_from_before_standardising_keeps_its_raw_features(trained):
    stored = torch.load(trained("policy=paper", "policy.standardise=false") / "model.ckpt")
    del stored["config"]["policy"]["standardise"]
    torch.save(stored, "old.ckpt")
    assert {name.partition(".")[0] for name in stored["state_dict"]} == {"unit", "network"}
    assert not Model.load("old.ckpt").policy.standardise


def test_samples_of_a_thousand():
    reward = np.repeat([1.0, 3.0], 1000)
    reward[[0, 1]], reward[[1998, 1999]] = (0.4, 1.6), (2.0, 4.0)
    expected = {"count": 2, "avg_std": 2**0.5, "cr": 0.3, "cr_std": 0.2 * 2**0.5}
    assert over_samples(reward, np.full(2000, 4.0)) == pytest.approx(expected)
    assert over_samples(reward[:1000], reward[:1000]) is over_samples(np.ones(2500), np.ones(2500)) is None


def test_a_large_validation_set_is_drawn_once_and_played_less_often(monkeypatch):
    drawn, draw = [], Spatial.validation
    monkeypatch.setattr(Spatial, "validation", lambda self, indices: drawn.extend(indices) or draw(self, indices))
    large = ("dataset.val_size=5000", "trainer.max_steps=20", "trainer.validate_every=auto", "dataset.n_arrivals=2")
    run("train", *TINY, *large, "hydra.run.dir=r")
    assert drawn == [*range(2000), *range(5000)]  # to choose the start, and for all validations
    assert [row.partition(",")[0] for row in Path("r/history.csv").read_text().split()] == ["step", "10", "20"]


def experiment(name, *more):
    run("train", f"experiment={name}", *QUICK, *FEW, "rho=0.0,0.4", *more, f"hydra.sweep.dir=paper/{name}")
    return {path: path.stat().st_mtime_ns for path in Path("paper", name).rglob("metrics.json")}


def test_an_experiment_skips_what_is_finished(real_data):
    written = experiment("targets", "dataset=gmission")
    assert len(written) == 10
    assert experiment("targets", "dataset=gmission") == written
    assert yaml.safe_load(Path("paper/targets/multirun.yaml").read_text())["hydra"]["mode"] == "MULTIRUN"


def test_the_experiments_give_the_papers_tables(real_data):
    assert [len(experiment(name, *smaller)) for name, smaller in SMALL_TESTS.items()] == [8, 4, 4, 18, 8]
    said = subprocess.check_output([sys.executable, ROOT / "benchmarks/paper_tables.py", "paper"], text=True)
    ours = metrics("paper/tables4_5/paper-greedy-rho0.4-seed0/tests/by_rho/rho=0.4")["test"]["lomar"]
    assert f"{ours['avg']:.3f} ± {ours['samples']['avg_std']:.3f} | 5.573" in said
    assert all(f"Table {number}" in said for number in range(1, 6))
