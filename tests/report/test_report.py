import csv
import re
import shutil
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from support import QUICK, metrics, refusal, run

from lomar.data.tables import write_table
from lomar.report import press
from lomar.report.style import RC, canvas

HOSTILE = ["<script>alert(1)</script>", "=cmd|' /C calc'!A0", r"$\frac{ & \input{x}", "[a](b) | *c*"]


def test_a_run_writes_a_whole_report_in_which_names_stay_text():
    write_table("log.csv", np.random.default_rng(0).random((20, 8, 4)), HOSTILE)
    run("train", *QUICK, "report=true", "dataset=table", "dataset.path=log.csv", "disposal=free", "hydra.run.dir=r")
    page, files = Path("r/report.html").read_text(), Path("r/report")
    figures = {
        "shifts",
        "averages",
        "tradeoff",
        "ratios",
        "versus",
        "tails",
        "learning",
        "replay",
        "filling",
        "episodes",
        "total",
    }
    assert {path.stem for path in files.glob("*.pdf")} == {path.stem for path in files.glob("*.png")} == figures
    assert re.findall(r'(?:src|href)="(.{5})', page) == ["data:"] * (
        len(figures) - 3
    )  # three test episodes have no tails to show
    assert f"{metrics('r')['test']['lomar']['avg']:.3f}" in page
    assert "<strong>0.400</strong> of OPT" in page  # 0.8 x Greedy's 1/2

    assert "&lt;script&gt;" in page
    assert "<script" not in page
    cells = [cell for row in csv.reader((files / "replay.csv").read_text().splitlines()) for cell in row]
    assert f"'{HOSTILE[1]}" in cells
    assert not any(cell.startswith("=") for cell in cells)
    assert r"\[a\](b) \| \*c\*" in (files / "replay.md").read_text()
    assert r"\$\textbackslash{}frac\{ \& \textbackslash{}input\{x\}" in (files / "replay.tex").read_text()


def test_a_report_over_runs_pools_seeds_and_keeps_settings_apart(trained, undrawn):
    run("evaluate", f"model={trained('rho=0')}", "rho=[0.4,0.8]", "report=false", "hydra.run.dir=e")
    run("evaluate", "dataset.test_size=5", "report=false", "hydra.run.dir=alone")
    run("report", trained(), trained("seed=1"), trained("rho=0"), "e", "alone", "-o", "out")
    rows = {row["algorithm"]: row for row in csv.DictReader(Path("out/report/1-results.csv").read_text().splitlines())}
    rule = metrics(trained("rho=0")).get("plays")  # after so little training, one may well beat the policy
    note = f" ({rule} plays)" if rule else ""
    assert {f"DRL{note}", f"DRL-OS, rho 0.4{note}", f"DRL-OS, rho 0.8{note}", "LOMAR, rho 0.8"} < rows.keys()
    seeds = [metrics(folder)["test"]["lomar"]["avg"] for folder in (trained(), trained("seed=1"))]
    assert float(rows["LOMAR, rho 0.8"]["AVG"]) == pytest.approx(np.mean(seeds))
    assert f"DRL-OS{note} AVG" in Path("out/report/1-by-rho.md").read_text()
    assert len(Path("out/report/2-results.csv").read_text().splitlines()) == 6  # greedy is listed once


def test_missing_and_damaged_folders(trained):
    assert "no finished run" in refusal("report", "nowhere")
    for name in ("metrics.json", "instances.csv", "config.yaml"):
        shutil.copytree(trained(), name)
        Path(name, name).write_text(Path(name, name).read_text()[:40])
        assert name in refusal("report", name)


@pytest.mark.parametrize("fault", [None, "cannot be pickled", "the helper died"])
def test_a_second_process_draws_as_the_first_and_is_done_without_if_it_fails(fault, monkeypatch):
    def figures():
        for height in (1, 2):
            figure, ax = canvas(1, height)
            ax.plot([0, height], label="a")
            if fault == "cannot be pickled":
                ax.xaxis.set_major_formatter(lambda value, _: f"{value}")
            yield figure

    with matplotlib.rc_context(RC), press.Press(helped=True) as helped:
        alone, here, files_of = press.Press(helped=False).files(list(figures())), [], press.files_of
        monkeypatch.setattr(press, "files_of", lambda figure: here.append(figure) or files_of(figure))
        if fault == "the helper died":
            helped._helper.kill()
        assert [own["png"] for own in helped.files(list(figures()))] == [own["png"] for own in alone]
    assert (len(here) == 2) == bool(fault)
