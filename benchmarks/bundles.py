"""Whether a served decision's cost grows with the bundles on offer, or with all items. Keep the machine idle.

    python benchmarks/bundles.py [--nights 50] [--times 100]

A small hotel and one with `--times` as many nights and stays get the same offers, of stays that both have.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import lomar
from lomar import Guard, Matcher

ROOMS = 10
LONGEST = 4  # nights of a stay
RATE = 100.0  # at most, for a night
ARRIVALS = 300  # in an episode
ON_OFFER = 3  # stays, to each arrival
DAYS = 6  # to train on
ROUNDS = 30
QUICK = {"trainer.max_steps": 2, "batch_size": 2, "report": False, "logger": "csv", "expert": "prices"}
Stays = dict[str, dict[str, int]]


def stays_of(nights: int) -> Stays:
    spans = ((first, length) for first in range(nights) for length in range(1, min(LONGEST, nights - first) + 1))
    return {f"{first}+{length}": {str(first + night): 1 for night in range(length)} for first, length in spans}


def offers(stays: Stays, seed: int) -> list[dict[str, float]]:
    rng = np.random.default_rng(seed)
    offered = (rng.choice(list(stays), ON_OFFER, replace=False).tolist() for _ in range(ARRIVALS))
    return [{name: RATE * len(stays[name]) * rng.uniform(0.3, 1) for name in names} for names in offered]


def trained(nights: int, asked_for: Stays, folder: Path) -> Matcher:
    log = [
        {"episode": day, "arrival": arrival, "item": name, "weight": weight}
        for day in range(DAYS)
        for arrival, weights in enumerate(offers(asked_for, day))
        for name, weight in weights.items()
    ]
    items = pd.DataFrame({"item": list(map(str, range(nights))), "capacity": ROOMS})
    uses = [(name, night, RATE * len(own)) for name, own in stays_of(nights).items() for night in own]
    bundles = pd.DataFrame(uses, columns=["bundle", "item", "w_max"])
    run = lomar.train(pd.DataFrame(log), items, folder, bundles=bundles, verbose=False, allow_rule=False, **QUICK)
    return Matcher.load(run.folder)


def seconds_of(player: Guard | Matcher, arrivals: list[dict[str, float]]) -> float:
    """For each decision of one episode. A guard is advised to take the first offer, and its expert skips."""

    def advised(weights: dict[str, float]) -> object:
        return player.step(weights, next(iter(weights)), None)

    step: Callable[[dict[str, float]], object] = advised if isinstance(player, Guard) else player.step
    player.reset()
    began = time.perf_counter()
    for weights in arrivals:
        step(weights)
    return (time.perf_counter() - began) / len(arrivals)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--nights", type=int, default=50)
    parser.add_argument("--times", type=int, default=100)
    given = parser.parse_args()
    sizes = given.nights, given.nights * given.times
    asked_for = stays_of(given.nights)
    arrivals = offers(asked_for, DAYS)
    with tempfile.TemporaryDirectory() as scratch:
        matchers = [trained(nights, asked_for, Path(scratch, str(nights))) for nights in sizes]
    guards = [Guard([ROOMS] * nights, RATE * LONGEST, slack=20_000, bundles=stays_of(nights)) for nights in sizes]
    print(" and ".join(f"{nights:,} items in {len(stays_of(nights)):,} bundles" for nights in sizes))
    for name, players in {"Guard": guards, "Matcher": matchers}.items():
        small, large = 1e6 * np.min([[seconds_of(own, arrivals) for own in players] for _ in range(ROUNDS)], 0)
        print(f"{name}: {small:.1f} us and {large:.1f} us for a decision, x {large / small:.2f}")


if __name__ == "__main__":
    main()
