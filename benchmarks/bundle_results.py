"""The tables of docs/results.md on bundles. `make results` has them too. If it is stopped, it carries on."""

import argparse
import copy
import statistics
from pathlib import Path

from pool import Cell, Pool, Seeds, Table, share, with_rules
from published import AIRLINES

RULES = ("greedy", "prices", "dual_descent", "resolve")
CARRIES = {"nights": 100_000, "minutes": 1200}  # about one episode's reward


def bundled_logs(pool: Pool) -> Table:
    def row(log: str) -> list[Cell]:
        ours = pool.trained(log, rho=0.0), pool.trained(log, rho=0.8), pool.trained(log, rho=0.8, carry=CARRIES[log])
        return [*(share(ours[0], rule) for rule in RULES), *(share(runs, spread=True) for runs in ours)]

    header = ["log", *(f"`{rule}`" for rule in RULES), "lomar, no guard", "lomar, `rho=0.8`", "the same with a `carry`"]
    return Table("With bundles", header, {log: row(log) for log in CARRIES})


def airlines(pool: Pool) -> Table:
    """Each network has one seed, and one model that is trained with no guard. Shares are of Topaloglu's bound."""
    pool = copy.copy(pool)
    pool.seeds = pool.seeds[:1]
    free = {name: pool.trained("airline", network=name, rho=0.0) for name in AIRLINES}

    def guarded(with_carry: bool) -> dict[str, Seeds]:
        trained = {name: {"network": name, "rho": 0.0} for name in AIRLINES}
        carries = {name: own.bound * with_carry for name, own in AIRLINES.items()}
        return {name: pool.tested("airline", trained[name], rho=0.8, carry=carries[name]) for name in AIRLINES}

    def ours(runs: dict[str, Seeds], player: str = "lomar") -> Cell:
        def text() -> str:
            tests = {name: run.result()["test"] for name, (run,) in runs.items()}
            earned = {name: (test.get(player) or test["baselines"][player])["avg"] for name, test in tests.items()}
            mean = statistics.fmean(reward / AIRLINES[name].bound for name, reward in earned.items())
            return with_rules(f"{mean:.4f}", [run for (run,) in runs.values()], player)

        return text

    def published(policy: str) -> Cell:
        return f"{statistics.fmean(getattr(own, policy) / own.bound for own in AIRLINES.values()):.4f}".format

    cells = {
        "published: the deterministic programme": published("deterministic"),
        "published: the randomised programme": published("randomised"),
        "published: Lagrangian relaxation": published("lagrangian"),
        "published: the same, in a rerun": published("rerun"),
        **{f"`{rule}`": ours(free, rule) for rule in RULES},
        "lomar, no guard": ours(free),
        "the same models at `rho=0.8`": ours(guarded(with_carry=False)),
        "the same with a `carry`": ours(guarded(with_carry=True)),
    }
    return Table("Airline networks", ["policy", "share of the bound"], {name: [cell] for name, cell in cells.items()})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("outputs/results"))
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    parser.add_argument("--jobs", type=int, default=2)
    given = parser.parse_args()
    with Pool(given.folder, given.seeds, given.jobs) as pool:
        for table in (airlines(pool), bundled_logs(pool)):
            print(table.markdown(), flush=True)


if __name__ == "__main__":
    main()
