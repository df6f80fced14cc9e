"""A real SLURM, on this machine's loopback. It needs root, and Debian's slurmctld, slurmd, slurm-client and munge."""

import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest
from helpers.serving import free_port
from helpers.training import TWO, summary
from support import ROOT, TINY, finish, latest, metrics, start, train_apart, wait_for

from lomar.model import Model

pytestmark = pytest.mark.slurm
LAUNCHER = ("-m", "hydra/launcher=slurm", "hydra.launcher.cpus_per_task=1", "hydra.launcher.mem_gb=2")
CONF = """ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket={home}/munge.socket,cred_expire=5
StateSaveLocation={home}
SlurmdSpoolDir={home}
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
MpiDefault=none
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=16384 State=IDLE
PartitionName=all Nodes=ALL Default=YES
"""


def said(*command):
    return subprocess.run(command, capture_output=True, text=True, timeout=60).stdout.strip()


@pytest.fixture(scope="module", autouse=True)
def slurm():
    with ExitStack() as stack:
        home, patch = (
            Path(stack.enter_context(tempfile.TemporaryDirectory())),
            stack.enter_context(pytest.MonkeyPatch.context()),
        )

        def daemon(*command):
            process = stack.enter_context(subprocess.Popen(command))
            stack.callback(process.terminate)

        host = socket.gethostname().partition(".")[0]
        (home / "slurm.conf").write_text(CONF.format(home=home, host=host, ports=(free_port(), free_port())))
        patch.setenv("SLURM_CONF", str(home / "slurm.conf"))
        patch.setenv("MASTER_ADDR", "127.0.0.1")
        subprocess.run(["mungekey", "--create", f"--keyfile={home}/key"], check=True)
        files = (f"--{name}-file={home}/{name}" for name in ("key", "pid", "seed"))
        daemon("munged", "--foreground", "--force", f"--socket={home}/munge.socket", *files)
        wait_for((home / "munge.socket").exists, 20)
        daemon("slurmctld", "-D")
        daemon("slurmd", "-D")
        wait_for(lambda: said("sinfo", "--noheader", "--format=%t") == "idle", 60)
        yield
        said("scancel", "--partition=all")
        wait_for(lambda: not said("squeue", "--noheader"), 60)


def submit(*overrides, tasks=1):
    command = " ".join(["srun", sys.executable, str(ROOT / "train.py"), *latest(overrides)])
    return said(
        "sbatch", "--parsable", "--open-mode=append", f"--ntasks={tasks}", "--output=job.log", "--wrap", command
    )


def wait_for_the_end(job):
    wait_for(lambda: not said("squeue", "--noheader", f"--jobs={job}"))
    assert "JobState=COMPLETED" in said("scontrol", "show", "job", job), Path("job.log").read_text()


def test_a_sweep_without_gpus():
    train_apart(*LAUNCHER, "hydra.launcher.gpus_per_node=0", *TINY, "rho=0.4,0.8", "hydra.sweep.dir=s")
    assert [row["rho"] for row in summary(Path("s"))] == ["0.4", "0.8"]


@pytest.mark.parametrize(
    ("settings", "cause"), [((), "gpus_per_node=0"), (("gpus_per_node=0", "partition=none"), "Invalid partition")]
)
def test_a_refusal_is_one_line(settings, cause):
    process = start(*LAUNCHER, *(f"hydra.launcher.{setting}" for setting in settings), *TINY)
    (line,) = [line for line in finish(process).splitlines() if "[HYDRA]" not in line]
    assert (process.returncode, line[:21]) == (1, "Error: sbatch refused")
    assert cause in line


def test_two_ranks(trained):
    wait_for_the_end(submit(*TINY, *TWO, "hydra.run.dir=r", tasks=2))
    assert Model.load("r").fingerprint() == Model.load(trained(*TWO)).fingerprint()


def test_a_requeued_job_carries_on(trained):
    longer = ("trainer.max_steps=600", "trainer.validate_every=20")
    job = submit(*TINY, *longer)
    wait_for(lambda: list(Path().glob("outputs/*/history.csv")))
    said("scontrol", "requeue", job)
    wait_for(lambda: said("squeue", "--noheader", f"--jobs={job}", "--format=%t") == "PD")
    wait_for_the_end(job)
    (folder,) = Path("outputs").iterdir()
    assert "Carrying on in" in Path("job.log").read_text()
    assert metrics(folder)["test"] == metrics(trained(*longer))["test"]
