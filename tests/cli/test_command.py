"""The one `lomar` command."""

import importlib
import pkgutil
import subprocess
import sys
import tomllib

import pytest
from support import ROOT, TINY, metrics, run

from lomar.cli.main import COMMANDS


def stopped(*arguments):
    with pytest.raises(SystemExit) as stop:
        run("main", *arguments)
    return stop.value.code


def test_help_lists_the_commands_and_imports_nothing_heavy():
    done = subprocess.run([sys.executable, "-X", "importtime", "-m", "lomar", "--help"], capture_output=True, text=True)
    assert done.returncode == 0
    assert all(f"\n  {name} " in done.stdout for name in COMMANDS)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "lomar.cli.main" in imported
    assert not imported & {"torch", "hydra", "numpy"}


def test_every_installed_script_is_also_a_command():
    scripts = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["scripts"]
    assert scripts.pop("lomar") == "lomar.cli.main:main"
    modules = {f"lomar.cli.{module}" for module, _ in COMMANDS.values()}
    assert {name.replace("lomar-", "lomar.cli.") for name in scripts} <= modules
    assert all(callable(pkgutil.resolve_name(target)) for target in scripts.values())
    assert all(callable(importlib.import_module(module).main) for module in modules)


@pytest.mark.parametrize("name", ["inspect", "refit", "match", "serve", "report", "journal export"])
def test_a_command_has_its_own_help(name, capsys):
    assert stopped(*name.split(), "--help") == 0
    assert capsys.readouterr().out.startswith(f"usage: lomar {name} ")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ((), "a command is needed"),
        (("trian", "rho=0.5"), "'trian' is not a command: expected one of train, "),
        (("journal",), "expected one of journal export"),
    ],
)
def test_a_wrong_command_is_refused(words, message, capsys):
    assert stopped(*words) == 2
    assert message in capsys.readouterr().err


def test_settings_reach_the_command(trained):
    run("main", "train", *TINY, "hydra.run.dir=r")
    assert metrics("r")["test"] == metrics(trained())["test"]
    run("main", "evaluate", "model=r", "rho=0.5", "report=false", "hydra.run.dir=e")
    assert metrics("e")["rho"] == 0.5
