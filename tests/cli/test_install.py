"""The package as a user gets it, and the commands that the docs tell them to type."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
from support import BIN, QUICK, ROOT, TINY, code_blocks, evaluated, metrics, run


@pytest.mark.parametrize("source", ["wheel", pytest.param("git", marks=pytest.mark.slow)])
def test_installed_it_trains_in_an_empty_folder(tmp_path, source):
    if source == "git" and not shutil.which("git"):
        pytest.skip("git is not installed")
    copy, site, empty = tmp_path / "copy", tmp_path / "site", tmp_path / "empty"
    for name in ("src", "conf"):
        shutil.copytree(ROOT / name, copy / name)
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, copy)
    if source == "wheel":
        subprocess.run([BIN / "hatchling", "build", "-t", "wheel"], cwd=copy, check=True)
        (target,) = copy.glob("dist/*.whl")
    else:
        for words in ("init -q", "add .", "-c user.name=test -c user.email=test@localhost commit -qm test"):
            subprocess.run(["git", *words.split()], cwd=copy, check=True)
        target = f"git+{copy.as_uri()}"
    offline = ("--no-deps", "--no-index", "--no-build-isolation")
    subprocess.run([sys.executable, "-m", "pip", "install", "-q", *offline, "--target", site, target], check=True)
    shutil.rmtree(copy)
    empty.mkdir()
    # -S leaves out the editable install, so only the installed copy can be found.
    environment = os.environ | {"PYTHONPATH": f"{site}{os.pathsep}{sysconfig.get_path('purelib')}"}
    quicker = [] if source == "wheel" else ["report=false"]
    command = [sys.executable, "-S", site / "bin/lomar-train", *TINY[:3], *TINY[4:], *quicker]
    subprocess.run(command, cwd=empty, env=environment, check=True, timeout=240)
    (folder,) = empty.glob("outputs/*/*")
    assert metrics(folder)["test"]["lomar"]["violations"] == 0


@pytest.mark.parametrize("command", ["train", "evaluate", "stress", "report", "match", "serve", "export"])
def test_help(command):
    shown = subprocess.check_output([BIN / f"lomar-{command}", "--help"], text=True)
    assert re.search(f"lomar[- ]{command}", shown[:40])
    assert any(word in shown for word in ("RUN", "MODEL", "STATE"))


def test_the_plugin_examples(monkeypatch):
    shutil.copytree(ROOT / "examples", "examples")
    page = (ROOT / "docs/extending.md").read_text()
    for path in Path("examples/plugins").rglob("*.*"):
        assert path.suffix == ".pyc" or path.read_text() in page
    ((setting, _, _, *arguments),) = (
        shlex.split(block.replace("\\\n", "")) for block in code_blocks("docs/extending.md", "sh")[:1]
    )
    monkeypatch.syspath_prepend(Path(setting.removeprefix("PYTHONPATH=")).resolve())
    run("train", *arguments, *QUICK, "hydra.run.dir=r")
    assert metrics("r")["size"] == [5, 30]
    assert evaluated("model=r") == metrics("r")["test"]


def test_the_page_on_your_own_log(capfd):
    shutil.copytree(ROOT / "examples", "examples")
    for line in "".join(code_blocks("docs/your-log.md", "sh")).replace("\\\n", "").splitlines():
        _, command, *arguments = shlex.split(line)
        if command in ("train", "evaluate"):
            run(command, *arguments, *["trainer.max_steps=25", "batch_size=64"] * (command == "train"), "report=false")
        else:
            subprocess.run(line, shell=True, check=True, env=os.environ | {"PATH": f"{BIN}:{os.environ['PATH']}"})
    assert "source" in json.loads(capfd.readouterr().out.splitlines()[-1])
    assert len(Path("decisions.csv").read_text().splitlines()) > 3000
    assert Path("outputs/vans/report.html").exists()
    for block in code_blocks("docs/your-log.md", "python"):
        exec(block, scope := {})
        assert scope["matcher"].reward >= scope["matcher"].floor > 0
