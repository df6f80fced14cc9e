import logging
import os
import runpy
import signal
import subprocess
import sys
from pathlib import Path

import hydra
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import torch
from helpers.training import at_step
from support import QUICK, ROOT, metrics, run

import lomar
from lomar.experts import Heaviest
from lomar.machine.threads import thread_count
from lomar.model import Model

LOG, ITEMS = ROOT / "examples/log.csv", ROOT / "examples/items.csv"
BRIEF = {"max_steps": 4, "validate_every": 2, "batch_size": 16, "report": False}
TINY = BRIEF | {"n_items": 4, "n_arrivals": 12, "val_size": 11, "test_size": 21}
FRAMES = {
    "pandas": pd.read_csv,
    "pandas, with categories and an index": lambda path: pd.read_csv(path, dtype={"item": "category"}).set_index(
        "item"
    ),
    "polars": pl.read_csv,
    "polars, lazy with categories": lambda path: pl.scan_csv(path).with_columns(pl.col("item").cast(pl.Categorical)),
    "arrow": lambda path: pa.table(pd.read_csv(path)),
}


@pytest.fixture(autouse=True)
def own_data_folder(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path_factory.mktemp("data")))


def figures(metrics):
    return {key: value for key, value in metrics.items() if key != "train"}


@pytest.mark.parametrize("kind", FRAMES)
def test_a_frame_gives_the_table_and_the_run_of_its_file(kind):
    log, items = map(FRAMES[kind], (LOG, ITEMS))
    ours, theirs = lomar.read_table(log, items), lomar.read_table(LOG, ITEMS)
    assert (ours.digest(), ours.limits, ours.arrival_names) == (theirs.digest(), theirs.limits, theirs.arrival_names)
    run("train", *QUICK, "dataset=table", f"dataset.path={LOG}", f"dataset.items={ITEMS}", "hydra.run.dir=command")
    found = lomar.train(log, items=items, out="r", **BRIEF)
    assert figures(found.metrics) == figures(metrics("command"))
    for again in (lomar.evaluate(found, report=False), lomar.evaluate("command", log, report=False)):
        assert again.metrics["test"] == found.metrics["test"]


def test_a_built_in_dataset_with_settings_in_every_form(trained):
    expected = metrics(trained("expert=ranking", "seed=1"))
    nested = {"trainer": {"max_steps": 4}, "dataset.n_items": np.int64(4), "expert": {"name": "ranking"}}
    flat = {key: value for key, value in TINY.items() if key not in ("max_steps", "n_items")}
    assert figures(lomar.train("spatial", seed=1, **nested, **flat).metrics) == figures(expected)
    assert Model.load(lomar.train("spatial", expert=Heaviest, **TINY).model).settings.trial.expert.name == "Heaviest"


def test_plugins_from_a_config_folder(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples/plugins")
    parts = {"dataset": "rush_hour", "expert": "balance", "policy": "clock"}
    found = lomar.train(config_dir=ROOT / "examples/plugins/conf", **parts, **BRIEF)
    assert (found.metrics["size"], found.metrics["engine"]) == ([5, 30], "tensor")


def test_a_call_leaves_the_process_as_it_was(capsys):
    import lomar.runs.training  # importing Lightning gives its own loggers their handlers

    def state():
        loggers = map(logging.getLogger, ("", "lomar", "pytorch_lightning", "lightning_fabric", "matplotlib"))
        return (
            [(logger.level, list(logger.handlers), logger.propagate) for logger in loggers],
            [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)],
            (torch.get_num_threads(), thread_count(), torch.get_rng_state().tolist(), torch.is_grad_enabled()),
            (Path.cwd(), list(Path().iterdir()), dict(os.environ), sys.argv[:]),
        )

    before = state()
    with hydra.initialize_config_dir(str(Path.cwd()), version_base="1.3"):  # as in a program that uses Hydra itself
        first, second = (lomar.train("spatial", threads=3, verbose=False, **TINY) for _ in range(2))
        lomar.evaluate(first, threads=5, verbose=False)
        with pytest.raises(ValueError, match="rho=2"):
            lomar.train("spatial", rho=2)
    assert state() == before
    assert figures(first.metrics) == figures(second.metrics)
    assert first.folder != second.folder
    assert capsys.readouterr() == ("", "")


def test_a_run_shows_its_summary_and_serves(trained):
    tests = lomar.evaluate(trained(), rho=[0.2, 0.8], out="<b>", report=False)
    assert [test.matcher().promise.rho for test in tests] == [0.2, 0.8]
    assert tests[1].metrics["test"] == metrics(trained())["test"]
    for shown in (repr(tests[1]), tests[1]._repr_html_()):
        assert all(words in shown for words in (f"{metrics(trained())['test']['lomar']['avg']:.3f}", "than the expert"))
    assert "&lt;b&gt;" in tests[1]._repr_html_()
    with pytest.raises(ValueError, match="no model"):
        lomar.evaluate(None, "er", test_size=3, report=False).matcher()


def test_an_interrupted_call_can_be_carried_on(monkeypatch):
    frame = pd.read_csv(LOG)
    with monkeypatch.context() as patch:
        at_step(patch, 3, lambda: signal.raise_signal(signal.SIGINT))
        with pytest.raises(KeyboardInterrupt):
            lomar.train(frame, out="r", **BRIEF)
    assert figures(lomar.train(resume="r").metrics) == figures(lomar.train(frame, **BRIEF).metrics)
    kept = set(Path("r").iterdir())
    with pytest.raises(ValueError, match="finished run"):
        lomar.train(frame[:900], out="r", **BRIEF)
    assert set(Path("r").iterdir()) == kept


@pytest.mark.parametrize(
    ("log", "settings", "cause"),
    [
        ("spatial", {"rhoo": 1}, "rhoo is not a setting"),
        ("spatial", {"expert": "oracle"}, "expert=oracle.*greedy"),
        ("spatial", {"expert": Heaviest()}, "a class"),
        ("spatial", {"trainer": {"colour": 1}}, "trainer.colour"),
        ("spatial", {"items": "items.csv"}, "built-in"),
        ("nowhere.csv", {}, "cannot be read"),
        (None, {}, "needs a log"),
        (7, {}, "pandas, Polars or Arrow"),
        (pd.DataFrame({"arrival": [1, 2], "item": "x", "weight": [0, -1]}), {}, "The log frame, row 1: .*negative"),
        (pd.DataFrame({"arrival": [1, 2], "item": "x", "weight": [1, "many"]}), {}, "row 1: .*not a number"),
    ],
)
def test_mistakes_are_named_and_leave_nothing(log, settings, cause):
    with pytest.raises(ValueError, match=cause):
        lomar.train(log, out="r", **settings)
    assert not Path("r").exists()


def test_a_pandas_matrix_and_its_row_numbers():
    matrix = pd.DataFrame({"x": [1, np.nan], 7: [2, 3]}, index=["a", "b"])
    table = lomar.read_table(matrix)
    assert (table.arrival_names, table.item_names, table.weights.tolist()) == (
        [["a", "b"]],
        ["x", "7"],
        [[[1, 2], [0, 3]]],
    )
    with pytest.raises(ValueError, match=r"The log frame, row 0: .*negative"):
        lomar.read_table(pd.DataFrame({"arrival": ["a"], "x": [-1]}, index=[5]))


def test_reading_a_table_imports_no_torch():
    code = "import sys; from lomar import read_table; print('torch' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


def test_the_example(capsys, undrawn):
    found = runpy.run_path(str(ROOT / "examples/train_from_python.py"))["run"]
    assert found.metrics["test"]["lomar"]["avg"] > found.metrics["test"]["expert"]["avg"]
    assert "The job goes to north" in capsys.readouterr().out


def test_a_tuned_expert_is_saved_and_one_that_would_not_be_is_pointed_out(monkeypatch, undrawn):
    monkeypatch.syspath_prepend(ROOT / "examples/plugins")
    from tuned_expert import AboveUsual

    found = lomar.train(LOG, ITEMS, expert={"name": AboveUsual, "share": 0.8}, **BRIEF)
    assert lomar.evaluate(found, report=False).metrics["test"] == found.metrics["test"]
    assert found.metrics["test"]["expert"]["avg"] != found.metrics["test"]["baselines"]["greedy"]["avg"]
    with pytest.raises(ValueError, match="model's own"):
        found.matcher(expert=AboveUsual)

    said = []
    monkeypatch.setattr(logging.Logger, "warning", lambda _, message, *values: said.append(message % values))
    monkeypatch.setattr(Heaviest, "fit", lambda self, *_: setattr(self, "usual", 1.5))
    lomar.train("spatial", expert=Heaviest, **TINY)
    assert "register_buffer('usual'" in said[0]
