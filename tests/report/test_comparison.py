"""Comparisons, and saying what played. The runs are copies of one tiny run, with their files edited."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from helpers.training import summary
from scipy import stats
from support import metrics, refusal, run, wandb_run

from lomar.cli.summary import print_result, summarise_folder
from lomar.evaluation.metrics import summarise
from lomar.report.comparison import compare
from lomar.report.curves import comparison_picture
from lomar.report.figures import result_pictures
from lomar.report.studies import studies_of
from lomar.report.timelines import learning
from lomar.results.folders import Result, find_results, read_config, write_rows


@pytest.fixture
def copied(trained):
    """copied(folder, ...) makes a run with other settings and rewards. With `of`, it is a test of that run's model."""
    rng = np.random.default_rng(0)

    def copy(folder, plays=None, of=None, opt=1.0, **settings):
        Path(folder).mkdir(parents=True)
        config, found = read_config(trained()) | settings, metrics(trained())
        config["dataset"] = read_config(trained())["dataset"] | settings.get("dataset", {})
        rewards = Result.read(trained()).columns("instances.csv")
        rewards["opt"] *= opt
        rewards["lomar"] *= rng.uniform(0.8, 1, len(rewards["opt"]))
        found["test"]["lomar"] |= summarise(rewards["lomar"], rewards["opt"], rewards["expert"])
        found |= {"rho": config["rho"], "model": {"rho": config["rho"], "id": of or folder}, "plays": plays}
        found["val"]["best_step"] = 2
        dropped = ["plays"] * (not plays) + ["train", "val", "start"] * bool(of)
        Path(folder, "metrics.json").write_text(json.dumps({key: found[key] for key in found if key not in dropped}))
        Path(folder, "config.yaml").write_text(yaml.safe_dump(config))
        rows = [dict(zip(rewards, row, strict=True)) for row in zip(*rewards.values(), strict=True)]
        write_rows(Path(folder, "instances.csv"), rows)
        return rewards["lomar"]

    return copy


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def test_intervals_are_over_seeds_and_only_shared_instances_are_paired(copied, undrawn):
    mine = {"_target_": "mine.Net"}
    usual = [copied(f"s/a{seed}", seed=seed) for seed in range(3)]
    ours = [copied(f"s/b{seed}", seed=seed, policy=mine) for seed in range(2)]
    copied("s/c0", policy=mine, dataset={"test_seed": 99999})  # OPT alone would not tell, as with shuffled arrivals
    copied("s/d0", policy={"_target_": "mine.Other"}, opt=1.1)  # nor would the settings, if a file has changed
    run("report", "s", "--along", "policy")
    first, second, *unpaired = rows_of("s/report/comparison.csv")

    assert [row["policy"] for row in (second, *unpaired)] == ["Net", "Other", "Net"]
    crs = [metrics(f"s/a{seed}")["test"]["lomar"]["cr"] for seed in range(3)]
    for figure, seeds in (("AVG", np.mean(usual, 1)), ("CR", crs)):
        mean, half = float(first[figure]), float(first[f"{figure} ci95"])
        assert (mean - half, mean + half) == pytest.approx(stats.ttest_1samp(seeds, 0).confidence_interval())
    test = stats.ttest_rel(np.mean(ours, 0), np.mean(usual, 0))
    assert (second["against row"], float(second["p (paired t)"])) == ("1", pytest.approx(test.pvalue))
    assert float(second["gain"]) + float(second["gain ci95"]) == pytest.approx(test.confidence_interval().high)
    assert [row["against row"] + row["gain"] + row["AVG ci95"] for row in unpaired] == ["", ""]
    assert (
        rf"{float(first['AVG']):.3f} $\pm$ {float(first['AVG ci95']):.3f}"
        in Path("s/report/comparison.tex").read_text()
    )
    assert "They differ in dataset.test_seed, policy" in refusal("report", "s", "--along", "rho")


def test_reward_is_drawn_against_noise_with_a_line_for_each_rho(copied, capsys):
    for rho in (0.0, 0.8):
        copied(f"s/{rho}", rho=rho, dataset={"hint_noise": 0})
        for noise in (1, 0.0, 0.5):
            copied(f"s/{rho}/tests/{noise}", of=f"s/{rho}", rho=rho, dataset={"hint_noise": noise})
    comparison = compare(find_results([Path("s")]))
    lines = {line.get_label(): line for line in comparison_picture(comparison).figure.axes[0].lines}
    assert list(lines["rho=0"].get_xdata()) == list(lines["rho=0.8"].get_xdata()) == [0, 0.5, 1]
    assert lines["rho=0.8"].get_ydata()[2] == metrics("s/0.8/tests/1")["test"]["lomar"]["avg"]
    assert [comparison.reference(row) for row in range(6)] == [None, 0, 0, 0, 1, 2]
    assert all(row.best_steps == [2] for row in comparison.rows)

    summarise_folder(Path("s"), report=False)
    print_result(Result.read(Path("s/0.8")))
    assert capsys.readouterr().out.count("know the future") == 2

    copied("s/noisy", rho=0.8, dataset={"hint_noise": 1})  # tested like another, but not trained like it
    assert "trained dataset.hint_noise" in compare(find_results([Path("s")])).keys


def test_a_rule_that_played_is_named_beside_its_figures(copied, capsys, undrawn):
    nameless = {"_target_": "mine.Bal"}
    copied("s/0", seed=0, plays="prices")
    copied("s/1", seed=1)
    copied("s/2", seed=0, plays="resolve", expert=nameless)
    summarise_folder(Path("s"), report=True)
    said = [(row["expert"], row["plays"], row["best_step"]) for row in summary("s")]
    assert said == [("greedy", "prices", "2"), ("greedy", "policy", "2"), ("Bal", "resolve", "2")]
    assert [row["plays"] for row in rows_of("s/report/comparison.csv")] == ["prices plays in 1 of 2", "resolve"]
    assert "A classical rule replaced the policy" in capsys.readouterr().out
    assert "know the future" not in Path("s/report.html").read_text()

    greedy, own = (Path(f"s/report/{number}-results.tex").read_text() for number in (1, 2))
    assert "LOMAR, rho 0.8 (prices plays in 1 of 2)" in greedy
    assert ("Baseline (greedy)" in greedy, "Baseline (greedy)" in own, "Expert (Bal)" in own) == (False, True, True)
    (study,) = studies_of([Result.read(Path("s/2"))])
    texts = [
        text
        for picture in result_pictures(study)
        for text in picture.figure.findobj(lambda found: hasattr(found, "get_text"))
    ]
    named = [text.get_text() for text in texts if "LOMAR" in text.get_text()]
    assert named
    assert all("resolve plays" in " ".join(text.split()) for text in named)
    print_result(study.results[0])
    console = capsys.readouterr().out
    assert "lomar (resolve plays) earned" in console
    assert "Training added" not in console


def test_an_older_run_is_pooled_with_one_that_spells_out_its_defaults(copied, trained):
    objective = {
        key: value for key, value in read_config(trained())["objective"].items() if key not in ("name", "_target_")
    }
    copied("s/0", seed=0, objective=objective)
    spelled = {"allow_rule": True, "callbacks": {}, "dataset": {"hint_noise": None}}
    copied("s/1", seed=1, objective=objective | {"name": "reinforce"}, **spelled)
    copied("s/2", seed=0, objective=objective | {"name": "ppo", "clip": 0.2})
    comparison = compare(find_results([Path("s")]))
    found = [(row.named(comparison.keys), len(row.entry.results)) for row in comparison.rows]
    assert found == [("objective=reinforce", 2), ("objective=ppo", 1)]


def test_learning_curves_pass_over_cells_that_were_not_logged(trained):
    shutil.copytree(trained(), "r")
    rows = rows_of("r/history.csv")
    write_rows(Path("r/history.csv"), [rows[0] | {"mine": 1, "val/avg": "nan"}, rows[1] | {"mine": "nan"}])
    (study,) = studies_of([Result.read(Path("r"))])
    drawn = learning(study).figure.axes[0].lines[0].get_ydata()
    assert np.isfinite(drawn).all()
    assert drawn[-1] == float(rows[1]["val/avg"])


def test_a_sweep_logs_its_comparison_as_a_further_run_of_its_group(copied):
    for seed, rho in ((0, 0.4), (1, 0.4), (0, 0.8)):
        copied(f"s/{seed}-{rho}", seed=seed, rho=rho, logger={"name": "wandb", "group": "ours", "run_name": "a job"})
    summarise_folder(Path("s"), report=False)
    found = wandb_run("s")
    assert (found["name"], found["group"]) == ("comparison", "ours")
    assert found["logged"]["comparison/curve.format"] == "png"
    (path,) = Path("s/wandb").glob("offline-run-*/files/media/table/comparison/*.json")
    table = json.loads(path.read_text())
    assert table["data"][1][table["columns"].index("AVG")] == metrics("s/0-0.8")["test"]["lomar"]["avg"]
    assert "at least two tests" in refusal("report", "s/0-0.8", "--wandb")
