"""What the cache of machine code is kept under."""

import re
import shutil
import tomllib

import pytest
from support import ROOT

from lomar.errors import LomarError
from lomar.machine.jit import kernel
from lomar.machine.sources import LAYERS, PACKAGE, version_of_kernels


def test_it_covers_every_layer_that_the_engines_may_import():
    rows = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]["contracts"][0]["layers"]
    rows = [row.split(" | ") for row in rows]
    top = next(number for number, row in enumerate(rows) if "engines" in row)
    assert set(LAYERS) == {"engines"}.union(*rows[top + 1 :])


def test_a_kernel_in_another_layer_imports_only_from_those():
    others = [path for path in PACKAGE.rglob("*.py") if path.relative_to(PACKAGE).parts[0] not in LAYERS]
    texts = [text for path in others if "lomar.machine.jit" in (text := path.read_text())]
    assert {layer for text in texts for layer in re.findall(r"(?:from|import) lomar\.(\w+)", text)} <= set(LAYERS)


def test_it_changes_with_those_files_and_no_others(tmp_path):
    copy = shutil.copytree(PACKAGE, tmp_path / "lomar", ignore=shutil.ignore_patterns("__pycache__"))
    assert version_of_kernels(copy) == version_of_kernels()

    def counts(name):
        before = version_of_kernels(copy)
        (copy / name).write_text("CHANGED = True")
        return version_of_kernels(copy) != before

    inside = "advisers/tiles.py", "rules/resolve.py", "modes/__init__.py", "prices/new.py", "text.py"
    assert all(map(counts, inside))
    assert not any(map(counts, ("serving/streams.py", "data/base.py", "cli/main.py", "report/page.py", "model.py")))


@pytest.mark.parametrize("tool", ["numba.__version__", "llvmlite.__version__", "sys.implementation.cache_tag"])
def test_each_version_of_a_tool_has_a_folder_of_its_own(monkeypatch, tool):
    before = version_of_kernels()
    monkeypatch.setattr(tool, "another")
    assert version_of_kernels() != before


def test_it_says_why_it_cannot_run_uncompiled(monkeypatch):
    monkeypatch.setattr("numba.config.DISABLE_JIT", 1)
    with pytest.raises(LomarError, match="NUMBA_DISABLE_JIT is set"):
        kernel(lambda: None)()
