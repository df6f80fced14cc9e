"""What each heuristic gains, beside the spread between seeds.

    python benchmarks/heuristics.py [HEURISTIC ...] [--seeds 3]

Each is switched off in turn, on small generated logs of the kind that it is for. Their layouts are not those of any
published figure, so their test days may be tuned on.
"""

import argparse
import functools
import pkgutil
import tempfile
from contextlib import ExitStack
from dataclasses import is_dataclass, replace
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

import lomar

ADS = {"dataset.n_arrivals": 1500, "dataset.layout_seed": 101, "max_steps": 100, "batch_size": 4}
DISPATCH = ADS | {"dataset.n_items": 400, "dataset.n_arrivals": 1200}
WORKLOADS: dict[str, tuple[str, dict[str, Any]]] = {
    "ads, 20 days": ("ads", ADS | {"dataset.days": 20}),
    "dispatch, 20 days": ("dispatch", DISPATCH | {"dataset.days": 20}),
    "ads, 40 days": ("ads", ADS),
    "dispatch, 40 days": ("dispatch", DISPATCH),
    "spatial": ("spatial", {"dataset.test_seed": 101, "dataset.test_size": 500, "max_steps": 100}),
    "ads, 12 short days": ("ads", ADS | {"dataset.days": 12, "dataset.n_arrivals": 100, "batch_size": 32}),
    "rentals, 12 days": ("rentals", {"dataset.days": 12, "dataset.layout_seed": 101, "max_steps": 10}),
}
FEW_DAYS = ["ads, 20 days", "dispatch, 20 days"]
MANY_DAYS = ["ads, 40 days", "dispatch, 40 days"]


class Switch(NamedTuple):
    record: str  # where the code reads it
    off: dict[str, Any]  # the fields that switch the heuristic off
    workloads: list[str]
    rho: float = 0.8
    carry: float = 0.0


SELECTION = "lomar.training.selection.SELECTION"
HEURISTICS = {
    "every_episode": Switch(SELECTION, {"enough_episodes": 10**9}, MANY_DAYS, carry=1000),
    "clear_lead": Switch(SELECTION, {"standard_errors": 0}, MANY_DAYS, rho=0),
    "folds": Switch(
        "lomar.evaluation.held_out.HOLDING_OUT", {"enough_days": 0}, ["rentals, 12 days", "ads, 12 short days"], rho=0
    ),
    "blends": Switch("lomar.prices.tuning.PRICE_SEARCH", {"blends": ()}, FEW_DAYS),
    "eta_factors": Switch("lomar.prices.tuning.PRICE_SEARCH", {"eta_factors": (1.0,)}, FEW_DAYS),
    "discounts": Switch("lomar.experts.resolve.RESOLVING_SEARCH", {"discounts": (1.0, 1.0)}, [*FEW_DAYS, "spatial"]),
    "price_factors": Switch(
        "lomar.policies.bid_prices.policy.START_SEARCH", {"factors": (1.0,)}, [*FEW_DAYS, "spatial"]
    ),
}


@functools.cache
def shares(workload: str, rho: float, carry: float, seed: int, without: str | None) -> dict[str, float]:
    """Of OPT, for lomar and for each baseline."""
    dataset, settings = WORKLOADS[workload]
    with tempfile.TemporaryDirectory() as out, ExitStack() as switching:
        if without:
            name, off, *_ = HEURISTICS[without]
            record = pkgutil.resolve_name(name)
            changed = replace(record, **off) if is_dataclass(record) else record._replace(**off)
            switching.enter_context(mock.patch(name, changed))
        run = lomar.train(
            dataset, out=out, rho=rho, carry=carry, seed=seed, report=False, verbose=False, threads=1, **settings
        )
        test = run.metrics["test"]
    return {
        name: own["avg"] / test["opt"]["avg"] for name, own in ({"lomar": test["lomar"]} | test["baselines"]).items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("heuristics", nargs="*", default=list(HEURISTICS), metavar="HEURISTIC")
    parser.add_argument("--seeds", type=int, default=3)
    given = parser.parse_args()
    for name in given.heuristics:
        for workload in HEURISTICS[name].workloads:
            measure = functools.partial(shares, workload, HEURISTICS[name].rho, HEURISTICS[name].carry)
            on, off = ([measure(seed, without) for seed in range(given.seeds)] for without in (None, name))
            gains = {player: np.mean([a[player] - b[player] for a, b in zip(on, off, strict=True)]) for player in on[0]}
            moved = ", ".join(f"{player} {gain:+.4f}" for player, gain in gains.items() if gain or player == "lomar")
            print(f"{name}, {workload}: {moved}; seeds span {np.ptp([own['lomar'] for own in on]):.4f}", flush=True)


if __name__ == "__main__":
    main()
