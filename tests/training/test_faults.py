import errno
import os
import shutil
import signal
from pathlib import Path

import psutil
import pytest
import torch
from helpers.training import TWO, assert_identical, at_step, checkpoint, gone
from support import TINY, finish, refusal, run, start, wait_for

from lomar.advisers.network import Network
from lomar.results.folders import claimed
from lomar.training.meeting import Meeting

LONG = ("trainer.max_steps=60", "trainer.validate_every=7", "expert=ranking")


@pytest.mark.parametrize(
    ("number", "devices"),
    [(signal.SIGKILL, ()), pytest.param(signal.SIGTERM, TWO, marks=pytest.mark.slow)],
    ids=["kill", "term-ddp"],
)
def test_a_killed_process_resumes_bit_for_bit(trained, number, devices):
    process = start(*TINY, *LONG, *devices, "hydra.run.dir=r")
    wait_for(Path("r/model.ckpt").exists)
    ranks = psutil.Process(process.pid).children()
    process.send_signal(number)
    assert "Traceback" not in finish(process)
    assert process.returncode == (-9 if number == signal.SIGKILL else 143)
    assert len(ranks) == bool(devices)
    assert all(map(gone, ranks))
    assert checkpoint("r")["global_step"] < 60
    run("train", "resume=r")
    assert_identical("r", trained(*LONG, *devices))
    assert [path.name for path in Path().iterdir()] == ["r"]


@pytest.mark.parametrize("victim", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_no_rank_outlives_another(victim):
    process = start(*TINY, *TWO, "trainer.max_steps=100000", "hydra.run.dir=r")
    wait_for(Path("r/model.ckpt").exists)
    ranks = [psutil.Process(process.pid), *psutil.Process(process.pid).children()]
    ranks[victim].kill()
    output = finish(process)
    assert process.returncode != 0
    assert not victim or "Rank 1 ended" in output
    wait_for(lambda: all(map(gone, ranks)), 10)


def test_a_rank_that_fails_alone_does_not_wait_for_nccl(monkeypatch):
    """Gloo stands in for NCCL, whose `destroy_process_group` returns only once the other ranks have called it too."""
    distributed = torch.distributed
    begin, end, waits = distributed.init_process_group, distributed.destroy_process_group, []
    monkeypatch.setattr(distributed, "init_process_group", lambda _, **options: begin("gloo", **options))
    monkeypatch.setattr(distributed, "destroy_process_group", lambda: waits.append(end()))
    with pytest.raises(MemoryError), Meeting.in_file("failing", 0, 1).group("cuda"):
        raise MemoryError
    assert not waits
    with Meeting.in_file("next job", 0, 1).group("cuda"):
        distributed.all_reduce(torch.ones(1))
    assert len(waits) == 1
    assert not distributed.is_initialized()


@pytest.mark.parametrize(("number", "step"), [(signal.SIGINT, 3), (signal.SIGTERM, 14), (signal.SIGTERM, 60)])
def test_a_signal_saves_the_very_step(trained, monkeypatch, number, step):
    with monkeypatch.context() as patch:
        at_step(patch, step, lambda: os.kill(os.getpid(), number))
        with pytest.raises(SystemExit, match=str(128 + number)):
            run("train", *TINY, *LONG, "hydra.run.dir=r")
    assert checkpoint("r")["global_step"] == step
    assert "cannot change its settings" in refusal("train", "resume=r", "rho=0.1")
    run("train", "resume=r")
    assert_identical("r", trained(*LONG))


def test_a_slurm_requeue_carries_on_in_the_same_folder(trained, monkeypatch, capsys):
    unbroken = trained()
    monkeypatch.setenv("SLURM_JOB_ID", "77")
    with monkeypatch.context() as patch:
        at_step(patch, 3, lambda: os.kill(os.getpid(), signal.SIGTERM))
        with pytest.raises(SystemExit):
            run("train", *TINY)
    run("train", *TINY)
    (folder,) = Path("outputs").iterdir()
    assert f"Carrying on in {folder}" in capsys.readouterr().err
    assert_identical(folder, unbroken)


def test_saves_every_100_steps_however_rare_validation_is(monkeypatch):
    saved = []
    at_step(monkeypatch, 102, lambda: saved.append(checkpoint("r")["global_step"]))
    rare = ("trainer.max_steps=102", "trainer.validate_every=500", "dataset.n_arrivals=2")
    run("train", *TINY, *rare, "hydra.run.dir=r")
    assert saved == [100]


def test_a_full_disk_spares_the_previous_checkpoint(trained, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        at_step(patch, 3, lambda: patch.setattr(os, "fsync", full))
        assert "No space left" in refusal("train", *TINY, "hydra.run.dir=r")
    assert checkpoint("r")["global_step"] == 2
    assert not list(Path("r").glob("*.tmp"))
    run("train", "resume=r")
    assert_identical("r", trained())


def test_a_folder_that_cannot_be_written():
    Path("file").touch()
    assert "file/run" in refusal("train", *TINY, "hydra.run.dir=file/run")


def test_a_loss_that_is_not_finite_stops_the_run(monkeypatch):
    network_of = Network.of
    broken = classmethod(lambda _, parameters: network_of([values * torch.nan for values in parameters]))
    at_step(monkeypatch, 3, lambda: monkeypatch.setattr(Network, "of", broken))
    assert "not finite at step 3" in refusal("train", *TINY, "hydra.run.dir=r")
    assert checkpoint("r")["state_dict"]["policy.network.0.weight"].isfinite().all()


def test_nothing_is_overwritten(trained):
    shutil.copytree(trained(), "r")
    before = {path: path.read_bytes() for path in Path("r").iterdir()}
    assert "finished run" in refusal("train", *TINY, "hydra.run.dir=r")
    assert "holds results" in refusal("evaluate", "hydra.run.dir=r")
    run("train", "resume=r")
    assert before == {path: path.read_bytes() for path in Path("r").iterdir()}
    with claimed(Path("busy")):
        assert "in use" in refusal("train", *TINY, "hydra.run.dir=busy")


def test_resume_never_starts_afresh(trained):
    assert "not a run folder" in refusal("train", "resume=r")
    Path("r").mkdir()
    shutil.copy(trained() / "config.yaml", "r")
    assert "no last.ckpt" in refusal("train", "resume=r")
    Path("r/last.ckpt").write_text("rubbish")
    assert "damaged" in refusal("train", "resume=r")
