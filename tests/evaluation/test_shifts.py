import csv
from pathlib import Path

import numpy as np
import pytest
import torch
from support import QUICK, TINY, metrics, run, write_log

from lomar.data.shifted import shift_timed
from lomar.data.traffic import Ads
from lomar.errors import InputError
from lomar.evaluation import changing
from lomar.evaluation.changing import drift_row
from lomar.matching import Edges, Problem, SparseInstances
from lomar.matching.shifts import SHIFTS, Shift, with_traffic
from lomar.report.changing import changes_of
from lomar.results.folders import Result

ITEMS = 30


def rng(seed=0):
    return np.random.default_rng(seed)


def days(count=4, seed=0, timed=True, **terms):
    """Of 400 to 499 arrivals. No two weights are the same, so a weight tells where an arrival came from."""
    draw, parts = rng(seed), []
    for length in draw.integers(400, 500, count):
        weights = draw.uniform(0.5, 1, (1, length, ITEMS)) * np.linspace(0.2, 1, ITEMS)
        parts.append(Edges.from_dense(weights, np.sort(draw.random((1, length))) if timed else None))
    problem = Problem.of(ITEMS, w_max=2.0, item_names=list(map(str, range(ITEMS))))
    return SparseInstances(problem, Edges.joined(parts), torch.arange(count) + 7, **terms)


def marks(edges, episode):
    """The first weight of each of an episode's arrivals."""
    own = edges.episodes([episode])
    return own.weight[own.first_edge[:-1]]


@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize("count", [1, 4])
@pytest.mark.parametrize("factor", [0.5, 1, 1.4, 6])
def test_traffic_changes_by_the_factor_and_keeps_the_order(factor, count, timed):
    before = days(count, timed=timed).edges
    after = with_traffic(before, factor, rng())
    assert after.lengths == pytest.approx(factor * before.lengths, rel=0.15)
    for episode in range(count):
        progress, old, new = after.episodes([episode]).progress, marks(before, episode), marks(after, episode)
        assert (np.diff(progress) >= 0).all() if timed else np.isnan(progress).all()
        assert np.isin(new, before.weight).all()
        if factor <= 1 or count > 1:
            assert new[np.isin(new, old)].tolist() == (old if factor > 1 else old[np.isin(old, new)]).tolist()


def test_no_episode_is_emptied_and_bad_factors_are_refused():
    assert with_traffic(days().edges, 1e-9, rng()).lengths.tolist() == [1] * 4
    with pytest.raises(InputError, match="factor=0"):
        with_traffic(days().edges, 0, rng())
    with pytest.raises(InputError, match="begins=2"):
        Shift(begins=2)


def test_each_item_gets_one_factor_within_w_max_and_the_terms_stay():
    before = days(banks=np.arange(4.0), capacities=np.full((4, ITEMS), 3.0))
    after = Shift(level=2.5, spread=0.4).of(before, rng())
    assert after.edges.weight.max() == 2
    factors = (after.edges.weight / before.edges.weight).reshape(-1, ITEMS)[:, :5]
    assert factors.std(0).max() < 1e-9 < factors[0].std()
    assert after.ids.tolist() == before.ids.tolist()
    assert (after.banks.tolist(), after.capacities.tolist()) == (before.banks.tolist(), before.capacities.tolist())


def test_a_shift_that_begins_at_noon_leaves_the_morning():
    before = days()
    old, new = before.edges, Shift(traffic=3, level=0.5, begins=0.5).of(before, rng()).edges
    old_morning, new_morning = ((edges.progress < 0.5)[edges.arrival] for edges in (old, new))
    assert new.weight[new_morning].tolist() == old.weight[old_morning].tolist()
    assert (~new_morning).sum() == pytest.approx(3 * (~old_morning).sum(), rel=0.01)
    assert np.isin(2 * new.weight[~new_morning], old.weight).all()


def test_days_with_items_of_their_own_borrow_from_no_other():
    before = days(capacities=np.eye(4, ITEMS))
    assert set(marks(SHIFTS["double"].of(before, rng()).edges, 2)) == set(marks(before.edges, 2))


def test_times_lean_and_follow_their_arrivals():
    timed, w_max = days().edges, np.full(ITEMS, np.inf)
    edges, hours = days(timed=False).edges, 24 * timed.progress
    after, times = shift_timed(Shift(traffic=2), timed, hours, w_max, rng())
    assert times.tolist() == (24 * after.progress).tolist()
    hours = edges.position * 0.05
    first = slice(edges.lengths[0])
    _, times = shift_timed(SHIFTS["early"], edges, hours, w_max, rng())
    assert times[first] == pytest.approx(hours[first] ** 2 / hours[first].max())


@pytest.mark.parametrize(
    ("name", "measure", "ratio"),
    [("half", "traffic", 0.5), ("cheap", "level", 0.6), ("items", "items", 1.4), ("early", "timing", 2 / 3)],
)
def test_drift_finds_the_shift_that_was_made(name, measure, ratio):
    row = drift_row(days(20), SHIFTS[name].of(days(6, seed=1), rng()))
    expected = {"traffic": 1, "level": 1, "items": 1, "timing": 1} | {measure: ratio}
    assert {key: row[key] for key in expected} == pytest.approx(expected, abs=0.07)
    assert row[f"{measure}_sds"] * np.sign(ratio - 1) > 5


def shifts_of(folder):
    """The table, whose unshifted row must agree with the test itself."""
    rows, rewards = (Result.read(Path(folder)).columns(f"{name}.csv") for name in ("shifts", "instances"))
    for name in ("lomar", "expert", *metrics(folder)["test"]["baselines"]):
        assert rows[name][0] == pytest.approx(rewards[name][: int(rows["instances"][0])].mean())
    return rows


def test_the_report_shows_shifted_days(monkeypatch, request):
    table = Ads(4, 60, 2, days=20).table
    table.edges.weight[-table.edges.sizes[-3:].sum() :] *= 0.5
    write_log("log.csv", table)
    monkeypatch.setattr(changing, "MOST_EDGES", table.edges.sizes[-3:-1].sum())
    log = "dataset=table", "dataset.path=log.csv", "dataset.items=items.csv"
    run("train", *QUICK, *log, "report=true", "carry=5", "hydra.run.dir=r")
    rows, page = shifts_of("r"), Path("r/report.html").read_text()
    assert rows["instances"].tolist() == [2] * 7
    assert rows["greedy"][3] == pytest.approx(0.6 * rows["greedy"][0])
    assert "Arrivals come earlier" in page
    assert "most in that their weights are" in page
    shown = next(csv.DictReader(Path("r/report/shifts.csv").read_text().splitlines()))
    best = max(rows[name][0] for name in metrics("r")["test"]["baselines"])
    assert float(shown["lomar / best baseline"]) == pytest.approx(rows["lomar"][0] / best)

    request.getfixturevalue("undrawn")
    run("evaluate", "model=r/model.ckpt", "dataset.test_all=true", "hydra.run.dir=e")
    assert "no training days" in changes_of(Result.read(Path("e"))).sentences[-1]


@pytest.mark.parametrize(("select", "solved"), [("avg", False), ("cr", True)])
def test_huge_days_get_fewer_shifts_and_no_needless_optimum(select, solved, monkeypatch, undrawn):
    monkeypatch.setattr("lomar.data.base.HUGE_EPISODE", 10)
    write_log("log.csv", Ads(4, 60, 2, days=20).table)
    log = "dataset=table", "dataset.path=log.csv", "dataset.items=items.csv"
    run("train", *QUICK, *log, f"select={select}", f"report={not solved}", "hydra.run.dir=r")
    history = Result.read(Path("r")).columns("history.csv")
    assert np.isfinite(history["val/avg"]).all()
    assert (np.isfinite(history["val/cr"]) == solved).all()
    assert 0 < metrics("r")["test"]["lomar"]["cr"] < 1
    if not solved:
        assert shifts_of("r")["traffic"].tolist() == [1, 0.5, 1, 1]
        assert "Arrivals come earlier" in Path("r/report.html").read_text()


def test_a_folder_without_shifted_days_has_no_such_part(trained):
    assert changes_of(Result.read(trained())) is None


@pytest.mark.parametrize("setting", ["disposal=budget", "disposal=free", "engine=tensor"])
def test_days_without_a_clock_cannot_come_earlier(setting, undrawn):
    run("train", *TINY, setting, "report=true", "hydra.run.dir=r")
    assert shifts_of("r")["lean"].tolist() == [1] * 6
    assert "these days have no clock" in changes_of(Result.read(Path("r"))).grids[0].caption
