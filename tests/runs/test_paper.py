"""The paper's own policy, and the commands that reproduce its tables."""

import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml
from support import QUICK, ROOT, TINY, instances_of, metrics, random_instances, run

from lomar.data.synthetic import Spatial
from lomar.engines.compiled.engine import features_met
from lomar.evaluation.metrics import flatten, over_samples
from lomar.model import Model
from lomar.policies import PaperPolicy

FEW = ("trainer.max_steps=1", "dataset.val_size=2", "dataset.test_size=3", "dataset.n_arrivals=8", "seed=0")
WHOLE = ("dataset.n_arrivals=60", "dataset.test_size=1000")  # the paper's test set
SMALL_TESTS = {
    "table1": WHOLE,
    "table2": ("also_test.orders.dataset.test_size=200",),
    "table3": WHOLE,
    "tables4_5": ("also_test.by_rho.dataset.test_size=2000",),
    "features": ("rho=0.0",),
    "table1_tails": (*WHOLE, "rho=0.4"),
    "table5_tails": ("rho=0.4",),
    "default_policy": ("also_test.samples.dataset.test_size=2000",),
}


def test_standardised_features_are_centred_and_free_of_the_unit():
    dollars = random_instances(0, (300, 14, 4))
    found = []
    for instances in (dollars, instances_of(dollars.weights * 128, w_max=128)):
        policy = PaperPolicy(standardise=True)
        policy.fit(instances)
        policy.measure(partial(features_met, instances))
        found.append(features_met(instances, policy))
    assert found[0] == pytest.approx(found[1], abs=1e-5)
    assert np.abs(found[0].mean(0)).max() < 0.3
    assert 0.7 < np.median(found[0].std(0)) < 1.3


def test_an_items_first_edge_stands_in_for_its_mean():
    instances, policy = instances_of([[[0.5, 0.0], [0.25, 1.0]]], capacity=2), PaperPolicy(standardise=True)
    met = features_met(instances, policy)
    assert met[:, 1].tolist() == [0.5, 0.5, 1.0]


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


def tables_in(folder):
    """What the script prints: each table by the start of its title, as rows of cells by column."""
    said = subprocess.check_output([sys.executable, ROOT / "benchmarks/paper_tables.py", folder], text=True)
    tables = {}
    for section in said.split("## ")[1:]:
        lines = [line.strip("|").split("|") for line in section.splitlines() if line.startswith("|")]
        header, _, *rows = ([text.strip().replace("\\", "") for text in line] for line in lines)
        tables[section.partition(" (")[0]] = [dict(zip(header, row, strict=True)) for row in rows]
    return tables


def cell(folder, player, *keys, between=" / "):
    figures = flatten(metrics(f"paper/{folder}")["test"][player])
    rule = metrics(f"paper/{folder}").get("plays") if player in ("lomar", "policy") else None
    return between.join(f"{figures[key]:.3f}" for key in keys) + (f" ({rule} plays)" if rule else "")


def assert_by_rho(rows, folder, cr):
    """Each row of ours has the model trained at rho 0 and the one trained at 0.4, above the paper's row."""
    unguarded, *guarded = rows[::2]
    assert unguarded["DRL(-OS)"] == cell(folder.format(0.0, 0.4), "policy", "avg", cr)
    for row in guarded:
        for column, trained in (("DRL(-OS)", 0.0), ("trained 0.4", 0.4)):
            assert row[column] == cell(folder.format(trained, row["tested with"]), "lomar", "avg", cr)


@pytest.mark.slow
def test_the_experiments_give_the_papers_tables(real_data):
    for name, smaller in SMALL_TESTS.items():
        experiment(name, *smaller)
    run("train", "experiment=transfer", *QUICK, *FEW, "hydra.run.dir=paper/transfer/0")
    tables = tables_in("paper")

    # These need no training, so on the paper's own test sets they have known answers.
    (movielens,) = tables["Classical rules on MovieLens"]
    assert (movielens["OPT"], movielens["greedy"]) == ("13.209", "11.000 / 0.723")
    assert tables["Table 3"][0]["the expert"] == tables["Table 3"][1]["the expert"] == "6.932 / 0.678"
    assert tables["The pairs with real free disposal"][0]["OPT"] == "8.408"

    assert [len(tables[f"Table {number}"]) for number in range(1, 6)] == [8, 2, 2, 10, 10]
    assert_by_rho(tables["Table 4"], "tables4_5/paper-greedy-rho{}-seed0/tests/by_rho/rho={}", "samples.cr")
    assert_by_rho(tables["Table 5"], "tables4_5/paper-greedy-rho{}-seed0/tests/large/rho={}", "cr")

    # Coverage is a little below the plain weights that the run counted.
    row, plain = tables["MovieLens"][1], float(cell("table1/paper-greedy-rho0.4-seed0", "lomar", "avg"))
    assert (row["rho"], row["published AVG"]) == ("0.4", "12.364")
    assert plain - 0.2 < float(row["paper AVG"]) < plain
    assert tables["Table 1"][2]["trained 0.4"] == f"{row['paper AVG']} / {row['paper CR']}"
    row = tables["gMission"][2]
    assert (row["rho"], row["published AVG"]) == ("0.4", "5.573")
    for name, folder in (
        ("paper", "tables4_5/paper-greedy-rho0.4-seed0/tests/by_rho/rho=0.4"),
        ("default", "default_policy/gmission-rho0.4-seed0/tests/samples/rho=0.4"),
    ):
        assert row[f"{name} AVG"] == cell(folder, "lomar", "avg", "samples.avg_std", between=" ± ")
