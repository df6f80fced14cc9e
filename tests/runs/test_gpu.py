"""Each mode, engine and command on a GPU: on the double of `helpers.cuda`, and with `make test-gpu` on a real one."""

import io
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from helpers.cuda import pretended_gpu
from helpers.jobs import dates_from, day_of_jobs, frame_of, staff_table
from helpers.training import train_until_stopped
from support import EXPERTS, QUICK, TINY, evaluated, metrics, run

from lomar.experts import Expert
from lomar.matching import best_move

slow = pytest.mark.slow


@pytest.fixture(params=["double", pytest.param("real", marks=pytest.mark.gpu)])
def gpu(request):
    """gpu() is the number of tensors that have been made on it during the test."""
    if request.param == "double":
        with pretended_gpu() as rules:
            yield lambda: rules.tensors_made
        return
    if not torch.cuda.is_available():
        pytest.fail(f"These tests need a CUDA device, and PyTorch {torch.__version__} finds none.", pytrace=False)
    torch.cuda.init()
    torch.cuda.reset_accumulated_memory_stats()
    yield lambda: torch.cuda.memory_stats()["allocation.all.allocated"]


@pytest.mark.parametrize(
    ("misuse", "complaint"),
    [
        (lambda there, here: (there * 2)[1:].numpy(), "convert cuda"),
        (lambda there, here: np.asarray(there), "convert cuda"),
        (lambda there, here: ThreadPoolExecutor(1).submit(lambda: there.numpy()).result(), "convert cuda"),
        (lambda there, here: there + here, "same device"),
        (lambda there, here: torch.stack([there.sum(), here.sum()]), "same device"),
        (lambda there, here: torch.nn.Linear(3, 1).to("cuda")(here), "same device"),
        (lambda there, here: here[there > 0], "same device"),
        (lambda there, here: there.__setitem__(torch.arange(3), here), "same device"),
        (lambda there, here: torch.rand(3, device="cuda", generator=torch.Generator()), "generator"),
    ],
)
def test_the_device_refuses(gpu, misuse, complaint):
    with pytest.raises((TypeError, RuntimeError), match=complaint):
        misuse(torch.ones(3, device="cuda"), torch.ones(3))


def test_the_device_allows(gpu):
    here = torch.arange(3.0)
    there = here.to("cuda")
    there[:2] = here[1:]
    result = there[torch.tensor([0, 2])] * here.sum() + there.new_ones(2)
    assert (result.device.type, here.device.type) == ("cuda", "cpu")
    assert result.cpu().numpy().tolist() == [4, 7]
    assert here.numpy().tolist() == [0, 1, 2]


EVENTS = {
    "preference": lambda job: job.minutes % 7,
    "must": lambda job: int(job.minutes == 50),
    "cancelled": lambda job: job.end.isoformat() if job.minutes < 40 else None,
}


def write_log(mode):
    """Ten days of jobs in log.csv, and the settings that train on them in this mode."""
    events = EVENTS if mode == "events" else {}
    jobs = [job for date in dates_from("2026-02-01", 10) for job in day_of_jobs(date, count=5)]
    log = frame_of(jobs, duration=lambda job: 60 * job.minutes, **events)
    log.drop(columns=[] if mode == "durations" else "duration").to_csv("log.csv", index=False)
    items = staff_table()[["item", "capacity", "w_max"]]
    if mode == "budget":
        items["capacity"] *= 100
    if mode == "durations":
        items["d_min"] = 1200
    items.to_csv("items.csv", index=False)
    table = "dataset=table", "dataset.path=log.csv", "dataset.items=items.csv"
    disposal = mode if mode in ("free", "budget") else "none"
    return (
        *table,
        "dataset.timezone=Europe/Berlin",
        f"disposal={disposal}",
        *(f"dataset.columns.{role}={role}" for role in events),
    )


def assert_tested_as_on_a_cpu(folder):
    there = metrics(folder)["test"]
    here = evaluated(f"model={folder}", "trainer.accelerator=cpu")
    assert there["lomar"]["violations"] == 0
    for player in ("lomar", "policy", "expert"):
        assert there[player]["avg"] == pytest.approx(here[player]["avg"])
        assert there[player]["avg"] > 0


@pytest.mark.parametrize(
    ("mode", "engine", "expert"),
    [
        ("none", "tensor", "prices"),
        ("durations", "compiled", "load_prices"),
        pytest.param("none", "compiled", "best", marks=slow),
        pytest.param("free", "tensor", "greedy", marks=slow),
        pytest.param("free", "compiled", "dual_descent", marks=slow),
        pytest.param("budget", "tensor", "msvv", marks=slow),
        pytest.param("budget", "compiled", "resolve", marks=slow),
        pytest.param("durations", "auto", "time_prices", marks=slow),
        pytest.param("events", "auto", "preference", marks=slow),
    ],
)
def test_each_command(gpu, undrawn, capsys, mode, engine, expert):
    train_until_stopped(3, *QUICK, *write_log(mode), f"engine={engine}", f"expert={expert}", "hydra.run.dir=r")
    run("train", "resume=r")
    assert metrics("r")["train"]["steps"] == 4
    assert gpu()
    assert_tested_as_on_a_cpu("r")
    tested = evaluated("model=r", "report=true")
    assert tested["lomar"]["avg"] == pytest.approx(metrics("r")["test"]["lomar"]["avg"])

    run("stress", "model=r", "stress.rounds=2", "stress.chains=1", "stress.proposals=2", "hydra.run.dir=s")
    assert metrics("s")["stress"]["lomar"]["worst_vs_expert"] >= 0.8 - 1e-9

    run("refit", "r", "log.csv", "--items", "items.csv", "-o", "new")
    assert metrics("new")["refit"]["days"] == 10
    assert evaluated("model=r", "refit=true")["lomar"]["violations"] == 0

    run("report", "r", "s", "-o", "joint")
    assert Path("joint/report.html").stat().st_size

    capsys.readouterr()
    run("match", "new", "log.csv")
    decisions = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert len(decisions) == 50
    assert decisions.gain.sum() > 0


@slow
@pytest.mark.parametrize(
    "settings",
    [
        *(f"expert={name}" for name in EXPERTS),
        *(f"policy={name}" for name in ("paper", "forecast", "any_items", "attention")),
        *(f"objective={name}" for name in ("ppo", "cvar")),
        "objective.tail=5 select=p99",
        "carry=2 credit=1",
        "trainer.precision=bf16-mixed",
    ],
)
def test_each_part_trains_on_the_gpu_unasked(gpu, capsys, settings):
    run("train", *TINY, *settings.split(), "hydra.run.dir=r")
    assert "Engine: tensor" in capsys.readouterr().err
    assert gpu()
    assert_tested_as_on_a_cpu("r")


class Choosy(Expert):
    """A user's expert with a tensor of its own, which Lightning moves to the GPU."""

    def __init__(self):
        super().__init__()
        self.register_buffer("least", torch.tensor([10.0]))

    def move(self, seen, memory):
        return best_move(seen.gains * (seen.gains > self.least))


@slow
@pytest.mark.parametrize("mode", ["none", "durations", "events"])
def test_a_users_expert(gpu, mode):
    run("train", *QUICK, *write_log(mode), f"expert._target_={__name__}.Choosy", "hydra.run.dir=r")
    assert gpu()
    assert_tested_as_on_a_cpu("r")


@slow
def test_long_days_are_played_on_the_cpu_while_the_network_is_on_the_gpu(gpu, capsys):
    days = "dataset=ads", "dataset.n_items=4", "dataset.degree=2", "dataset.n_arrivals=1500", "dataset.days=10"
    run("train", *QUICK, *days, "objective.hindsight=true", "carry=2", "hydra.run.dir=r")
    assert "Engine: compiled" in capsys.readouterr().err
    assert gpu()
    assert_tested_as_on_a_cpu("r")
