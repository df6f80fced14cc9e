import os
import tempfile
from pathlib import Path

import pytest
import torch
from helpers.flights import train_on_flights
from helpers.jobs import train_on_jobs
from hypothesis import settings
from support import TINY, run

NOWHERE = "http://127.0.0.1:9"
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def loopback_only():
    """No test, and no process that it starts, has credentials or an address outside this machine."""
    torch.set_num_threads(1)
    with tempfile.TemporaryDirectory() as scratch, pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("WANDB_", "SLURM_"))]:
            patch.delenv(name)
        for name in ("WANDB_BASE_URL", "WANDB_X_STATS_COREWEAVE_METADATA_BASE_URL", "LOMAR_DATA_URL"):
            patch.setenv(name, NOWHERE)
        for name in ("WANDB_DATA_DIR", "WANDB_CACHE_DIR", "WANDB_CONFIG_DIR"):
            patch.setenv(name, scratch)
        patch.setenv("NETRC", f"{scratch}/netrc")
        patch.setenv("WANDB_MODE", "offline")
        patch.setenv("WANDB_ERROR_REPORTING", "false")
        patch.setenv("GLOO_SOCKET_IFNAME", "lo0" if os.uname().sysname == "Darwin" else "lo")
        yield


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def undrawn(monkeypatch):
    """Reports are written with empty pictures, as drawing them takes seconds."""
    monkeypatch.setattr("lomar.report.press.Press.files", lambda _, figures: [{"png": b""}] * len(figures))


@pytest.fixture(scope="session")
def real_data():
    if not os.environ.get("LOMAR_DATA_DIR"):
        pytest.skip("set LOMAR_DATA_DIR to a folder with the public data of docs/datasets.md")
    return Path(os.environ["LOMAR_DATA_DIR"])


@pytest.fixture(scope="session")
def trained(tmp_path_factory):
    """trained(*overrides) is the folder of a tiny run, which is trained once and must not be changed."""
    folders = {}

    def folder(*overrides):
        if overrides not in folders:
            folders[overrides] = tmp_path_factory.mktemp("run")
            run("train", *TINY, *overrides, f"hydra.run.dir={folders[overrides]}")
        return folders[overrides]

    return folder


@pytest.fixture(scope="session")
def dispatcher(tmp_path_factory):
    """The folder of a run on the jobs of `helpers.jobs`, which must not be changed."""
    return train_on_jobs(tmp_path_factory.mktemp("jobs") / "run")


@pytest.fixture(scope="session")
def bundled(tmp_path_factory):
    """The folder of a run on `helpers.flights`, which must not be changed. Its three tables lie beside it."""
    return train_on_flights(tmp_path_factory.mktemp("flights"))
