from pathlib import Path

import numpy as np
import pytest
from support import evaluated, metrics, refusal, run

from lomar import read_table
from lomar.data.synthetic import Spatial


def test_the_bare_policy_falls_and_the_guarded_one_does_not(trained):
    model = trained("rho=0", "trainer.max_steps=30")
    run("stress", f"model={model}", "rho=0.8", "stress.rounds=25", "hydra.run.dir=s")
    found = metrics("s")["stress"]
    assert found["policy"]["worst_vs_expert"] < 0.5
    assert found["lomar"]["worst_vs_expert"] >= 0.8 - 1e-12
    assert all(Path("s", name).stat().st_size for name in ("report.html", "report/stress.pdf", "report/stress.png"))
    for name in ("policy", "lomar"):
        again = evaluated(f"model={model}", "rho=0.8", "dataset=table", f"dataset.path=s/{name}_worst.csv")
        assert again[name]["worst_vs_expert"] == found[name]["worst_vs_expert"]


def test_a_radius_keeps_the_search_near_real_instances(trained):
    run("stress", f"model={trained()}", "stress.rounds=10", "stress.radius=0.1", "report=false", "hydra.run.dir=s")
    real = Spatial(n_items=4, n_arrivals=12).test(range(8)).weights.numpy()
    found = read_table("s/policy_worst.csv").weights
    assert np.sort(found, 1) == pytest.approx(np.sort(real, 1), rel=0.1001)
    assert not np.allclose(found, real, rtol=0.1)  # the order is free


def test_needs_a_model_and_one_rho(trained):
    assert "model=" in refusal("stress")
    assert "rho=[0.1, 0.2]" in refusal("stress", f"model={trained()}", "rho=[0.1,0.2]")
