"""dataset.shift."""

import numpy as np
import pytest
from support import ROOT, write_log

import lomar
from lomar.data.logged import Logged
from lomar.data.traffic import Ads, Catalogue, Rentals


def days_of(dataset):
    return dataset.sample(0).edges, dataset.test(range(dataset.test_size)).edges


@pytest.mark.parametrize("kind", [Ads, Catalogue, Rentals])
def test_only_the_test_days_change(kind):
    training, test = days_of(kind(9, 400, 3, days=12))
    same, busy = days_of(kind(9, 400, 3, days=12, shift={"traffic": 2, "level": 0.5}))
    assert all(np.array_equal(ours, theirs, equal_nan=True) for ours, theirs in zip(training, same, strict=True))
    assert busy.lengths == pytest.approx(2 * test.lengths, abs=1)
    assert busy.weight.mean() == pytest.approx(test.weight.mean() / 2, rel=0.05)
    assert len(busy.time) == (busy.lengths.sum() if kind is Rentals else 0)


def test_early_arrivals_show_on_the_clock():
    usual, early = (days_of(Ads(9, 400, 3, days=12, shift=shift))[1] for shift in (None, "early"))
    assert (early.weight == usual.weight).all()
    assert early.progress.mean() < usual.progress.mean() - 0.1


def test_refitting_meets_the_shifted_days():
    write_log("log.csv", Ads(4, 30, 2, days=8).table)
    (usual, _), (cheap, (day,)) = (Logged("log.csv", shift=shift).history() for shift in (None, "cheap"))
    assert cheap.edges.episodes([day]).weight == pytest.approx(0.6 * usual.edges.episodes([day]).weight)


def test_a_log_can_be_tested_so():
    log, items = ROOT / "examples/log.csv", ROOT / "examples/items.csv"
    plain, cheap = (
        lomar.evaluate(None, log, items, out=str(name), report=False, **{"dataset.shift": name})
        for name in (None, "cheap")
    )
    assert cheap.metrics["test"]["opt"]["avg"] == pytest.approx(0.6 * plain.metrics["test"]["opt"]["avg"])


@pytest.mark.parametrize(("shift", "cause"), [("busy", "half, double"), ({"trafic": 2}, "traffic, level")])
def test_an_unknown_shift_is_refused(shift, cause):
    with pytest.raises(ValueError, match=cause):
        Ads(4, 30, 2, shift=shift)
