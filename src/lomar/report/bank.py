"""The promise over a run of episodes: the running total, and what `carry` and `credit` would do."""

import numpy as np

from lomar.evaluation.choosing import BANK_SEARCH
from lomar.report.notices import noted, plays_of
from lomar.report.style import BLACK, GREY, SKY, Picture, canvas, legend
from lomar.report.tables import Cell, Grid
from lomar.report.verdict import name_of_the_expert
from lomar.results.folders import Result


def running_total(result: Result) -> Picture | None:
    rewards = result.columns("instances.csv")
    promise = result.settings.trial.promise
    if "lomar" not in rewards or not promise.rho:
        return None
    ours, theirs = (np.append(0, rewards[name].cumsum()) for name in ("lomar", "expert"))
    floor = promise.rho * theirs - np.arange(len(ours)) * promise.slack - promise.credit
    figure, ax = canvas(1, 2.6)
    ax.plot(ours, "-", color=SKY, label=noted("lomar", plays_of([result])), linewidth=2.8)
    ax.plot(theirs, "-", color=GREY, label="Expert", linewidth=1.2)
    ax.plot(floor, ":", color=BLACK, label="Promised floor", linewidth=1.2)
    ax.set(xlabel="Test episodes played, in order", ylabel="Total reward")
    ax.xaxis.get_major_locator().set_params(integer=True)
    legend(figure, ax)
    but = ", but for the shortfall that events leave" if "events" in result.metrics else ""
    return Picture("total", f"The running total against the floor that is promised for it{but}.", figure)


def carry_grid(result: Result) -> Grid | None:
    if not (rows := result.columns("carry.csv")):
        return None
    records: list[dict[str, Cell]] = [
        {
            "carry": f"{rows['carry'][row]:g}",
            "plays": result.metrics.get("plays"),
            "AVG": float(rows["avg"][row]),
            "gain over carry 0": float(rows["avg"][row] - rows["avg"][0]),
            "one episode may fall short by": float(rows["at_risk"][row]),
            "fell short by at most": float(rows["largest_shortfall"][row]),
            "worst vs expert": float(rows["worst_vs_expert"][row]),
        }
        for row in range(len(rows["carry"]))
    ]
    caption = (
        f"What each carry gains and risks with this model, on {_episodes(rows)}. Falling short is measured from rho "
        "times the expert's reward in that episode. Above carry 0 the promise is on the total, which is not the "
        "paper's. A model that is trained with a carry may gain more from it."
    )
    return Grid.of("carry", caption, records)


def credit_sentence(result: Result) -> str | None:
    if not (rows := result.columns("credit.csv")):
        return None
    adviser = "rule" if "plays" in result.metrics else "policy"
    credit = f"{rows['credit'][0]:g}"
    return (
        f"To be never behind {name_of_the_expert(result)} by more than {credit} in total, use rho=1 slack=0 "
        f"credit={credit} carry={credit}. That is about the smallest credit that keeps {BANK_SEARCH.gain_kept:.0%} of "
        f"the unguarded {adviser}'s gain: it kept {rows['kept'][0]:.1%} on {_episodes(rows)}."
    )


def _episodes(rows: dict[str, np.ndarray]) -> str:
    return f"{rows['instances'][0]:,.0f} {'validation' if rows['validation'][0] else 'test'} episodes"
