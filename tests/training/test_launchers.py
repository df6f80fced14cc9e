"""Ranks that torchrun or srun start, and ranks that never come."""

import os
import signal
import subprocess
from pathlib import Path

import pytest
from helpers.serving import free_port
from helpers.training import TWO, at_step, summary
from support import BIN, ROOT, TINY, finish, latest, metrics, refusal, run, start, wait_for

from lomar.model import Model


def srun(tasks=2):
    """The variables of `srun -n 2` on one node, but for each task's own."""
    variables = {
        "SLURM_JOB_ID": "5",
        "SLURM_NTASKS": str(tasks),
        "SLURM_STEP_NUM_TASKS": str(tasks),
        "SLURM_NNODES": "1",
    }
    return variables | {"SLURM_NODEID": "0", "MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(free_port())}


def task(rank):
    return {"SLURM_PROCID": str(rank), "SLURM_LOCALID": str(rank)}


@pytest.mark.slow
def test_a_sweep_under_torchrun_ends_in_one_folder(trained):
    torchrun = [BIN / "torchrun", "--nproc-per-node=2", "--master-addr=127.0.0.1", f"--master-port={free_port()}"]
    command = [*torchrun, ROOT / "train.py", "-m", *latest([*TINY, *TWO, "rho=0.4,0.6,0.8"])]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    output = finish(process)
    assert process.returncode == 0, output
    (folder,) = Path("outputs").glob("*/*")
    assert [row["rho"] for row in summary(folder)] == ["0.4", "0.6", "0.8"]
    assert Model.load(folder / "2").fingerprint() == Model.load(trained(*TWO)).fingerprint()


@pytest.mark.slow
def test_a_sweep_under_srun_gets_past_a_job_that_fails():
    variables = os.environ | srun()
    ranks = [start("-m", *TINY, *TWO, "rho=0.4,2,0.8", env=variables | task(rank)) for rank in range(2)]
    outputs = [finish(rank) for rank in ranks]
    assert all("rho=2 is not allowed" in output and "Traceback" not in output for output in outputs), outputs
    (folder,) = Path("outputs").iterdir()
    assert [row["rho"] for row in summary(folder)] == ["0.4", "0.8"]


def test_a_requeued_sweep_carries_on(monkeypatch, capsys):
    monkeypatch.setenv("SLURM_JOB_ID", "77")
    with monkeypatch.context() as patch:
        at_step(patch, 3, lambda: list(Path().rglob("metrics.json")) and signal.raise_signal(signal.SIGTERM))
        with pytest.raises(SystemExit):
            run("train", "-m", *TINY, "seed=0,1")
    run("train", "-m", *TINY, "seed=0,1")
    (folder,) = Path("outputs").iterdir()
    said = capsys.readouterr().err
    assert all(words in said for words in ("0 is already finished", f"Carrying on in {folder}/1"))
    assert len(summary(folder)) == 2


@pytest.mark.parametrize(("rank", "cause"), [(0, "rank 1 to join"), (1, "rank 0 to open port")])
def test_a_rank_gives_up_on_one_that_never_comes(rank, cause, monkeypatch):
    for name, value in (srun() | task(rank) | {"LOMAR_RANK_TIMEOUT": "0.3"}).items():
        monkeypatch.setenv(name, value)
    assert f"Gave up waiting for {cause}" in refusal("train", *TINY, *TWO)


def test_a_waiting_rank_ends_on_sigterm():
    process = start(*TINY, *TWO, "hydra.run.dir=r", env=os.environ | srun() | task(0))
    wait_for(Path("r/config.yaml").exists)
    process.terminate()
    assert process.wait(20) == 143
    finish(process)


def test_tasks_that_do_not_fit_the_nodes_are_named(monkeypatch):
    for name, value in (srun() | task(0) | {"SLURM_NNODES": "2"}).items():
        monkeypatch.setenv(name, value)
    assert "--nodes=1 --ntasks-per-node=2" in refusal("train", *TINY, *TWO)


def test_local_ranks_meet_in_a_temporary_folder_with_a_space(monkeypatch):
    Path("my files %20").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(Path("my files %20").absolute()))
    run("train", *TINY, *TWO, "hydra.run.dir=r")
    assert metrics("r")["train"]["episodes"] == 128
