import os
import signal
import socket
from pathlib import Path

import psutil
import pytest
from helpers.training import TWO, checkpoint, gone, summary
from support import TINY, evaluated, finish, metrics, refusal, run, start, train_apart, wait_for, wandb_run

from lomar.model import Model
from lomar.training.fitting import Fitting


def test_a_multirun_over_rho_and_devices():
    swept = ("rho=0.4,0.8", *TWO, "trainer.devices=1,2", "dataset.test_size=101", "logger=wandb")
    output = train_apart("-m", *TINY, *swept)
    assert "Warning" not in output
    (folder,) = Path("outputs").glob("*/*")
    jobs = [folder / row["folder"] for row in summary(folder)]
    assert [metrics(job)["train"]["episodes"] for job in jobs] == [64, 128, 64, 128]
    runs = [wandb_run(job) for job in jobs]
    assert [run["name"] for run in runs] == [f"rho={r},trainer.devices={d}" for r in (0.4, 0.8) for d in (1, 2)]
    assert (len({run["id"] for run in runs}), len({run["group"] for run in runs})) == (4, 1)
    # Eleven validation instances do not divide between two ranks.
    assert len({run["logged"]["val/expert_avg"] for run in runs}) == 1
    for job in jobs:
        assert evaluated(f"model={job}/model.ckpt") == metrics(job)["test"]


def test_ranks_draw_different_instances_and_samples(trained):
    fitting = Fitting.of(Model.load(trained()).settings)
    data = fitting.data()
    batches = [data.batch(rank, step) for rank in range(2) for step in range(2)]
    assert len({batch.seed for batch in batches}) == len({float(b.instances.weights.sum()) for b in batches}) == 4


def test_ranks_without_a_choice_or_a_validation_instance_keep_up():
    sparse = ("dataset=er", "dataset.density=0.02", "batch_size=1", "dataset.val_size=1", "trainer.max_steps=20")
    run("train", *TINY, *TWO, *sparse, "hydra.run.dir=r")
    assert metrics("r")["train"]["episodes"] == 40


@pytest.mark.slow
def test_two_slurm_nodes_give_the_model_of_two_local_ranks(trained):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    slurm = {"SLURM_JOB_ID": "5", "SLURM_NTASKS": "2", "SLURM_STEP_NUM_TASKS": "2", "SLURM_NTASKS_PER_NODE": "1"}
    slurm |= {"SLURM_LOCALID": "0", "MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(port)}
    nodes = (*TINY, *TWO, "trainer.devices=1", "trainer.num_nodes=2")
    ranks = [start(*nodes, env=os.environ | slurm | {"SLURM_PROCID": rank, "SLURM_NODEID": rank}) for rank in "01"]
    outputs = [finish(rank) for rank in ranks]
    assert [rank.returncode for rank in ranks] == [0, 0], outputs
    (folder,) = Path("outputs").iterdir()
    assert Model.load(folder).fingerprint() == Model.load(trained(*TWO)).fingerprint()


@pytest.mark.slow
@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
def test_launchers_give_the_same_models(trained, launcher):
    train_apart("-m", *TINY, *TWO, "trainer.devices=1,2", f"hydra/launcher={launcher}")
    (folder,) = Path("outputs").glob("*/*")
    assert [row["trainer.devices"] for row in summary(folder)] == ["1", "2"]
    for job, expected in (("0", trained()), ("1", trained(*TWO))):
        assert Model.load(folder / job).fingerprint() == Model.load(expected).fingerprint()


@pytest.mark.slow
def test_sigterm_saves_every_parallel_job():
    endless = ("trainer.max_steps=100000", "trainer.validate_every=100000", "seed=0,1")
    process = start("-m", *TINY, *endless, "hydra/launcher=joblib", "hydra.launcher.n_jobs=2", "hydra.sweep.dir=s")
    wait_for(lambda: len(list(Path("s").glob("*/last.ckpt"))) == 2)
    workers = psutil.Process(process.pid).children()
    process.send_signal(signal.SIGTERM)
    assert finish(process).count("Stopped and saved") == 2
    assert process.returncode == 143
    assert all(checkpoint(f"s/{job}")["global_step"] for job in "01")
    wait_for(lambda: all(map(gone, workers)), 10)


def test_the_slurm_config_composes(capsys):
    run(
        "train",
        "hydra/launcher=slurm",
        "hydra.launcher.gpus_per_node=4",
        "--cfg=hydra",
        "--resolve",
        "-phydra.launcher",
    )
    shown = capsys.readouterr().out
    assert "SlurmLauncher" in shown
    assert "tasks_per_node: 4" in shown


def test_a_sweep_ends_with_a_report_and_no_chatter(capfd, undrawn):
    run("evaluate", "-m", "dataset.test_size=5", "expert=greedy", "hydra.run.dir=s")
    assert Path("s/report.html").exists()
    assert len("".join(capfd.readouterr()).splitlines()) < 15


def test_a_failed_job_spares_the_others_and_the_summary():
    assert "rho=2" in refusal("train", "-m", *TINY, "rho=0.5,2,0.7", "hydra.run.dir=s")
    assert [row["rho"] for row in summary("s")] == ["0.5", "0.7"]


def test_runs_in_the_same_second_do_not_collide(monkeypatch):
    monkeypatch.setattr("lomar.cli.train.run", lambda job: (job.folder / "mine").touch(exist_ok=False))
    for _ in range(4):
        run("train")
    assert len(list(Path("outputs").rglob("mine"))) == 4
