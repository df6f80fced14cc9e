"""Figures over time: the steps of training, and the arrivals of one episode."""

from typing import Any

import numpy as np
from matplotlib.ticker import EngFormatter

from lomar.report.notices import noted, plays_of, rules_played
from lomar.report.studies import Study
from lomar.report.style import AMBER, BLACK, BLUE, GREY, PALETTE, RED, SKY, Picture, canvas, legend
from lomar.results.folders import Result


def learning(study: Study) -> Picture | None:
    by_rho = sorted(study.results, key=lambda result: result.metrics["rho"])
    histories = [(result, history) for result in by_rho if (history := result.columns("history.csv"))]
    if not histories:
        return None
    figure, (left, right) = canvas(2, 2.5)
    rhos = sorted({result.metrics["rho"] for result, _ in histories} - {0})
    named = set()
    for result, history in histories:
        rho = result.metrics["rho"]
        colour = PALETTE[rhos.index(rho) % len(PALETTE)] if rho else RED
        label = None if rho in named else f"rho {rho:g}"
        named.add(rho)
        start = _start(result)
        episodes, averages = _logged(history, "val/avg")
        left.plot([0] * len(start) + episodes, start + averages, ".-", color=colour, label=label)
        right.plot(*_logged(history, "train/entropy"), ".-", color=colour)
    _, expert = _logged(history, "val/expert_avg")
    if expert and expert[0] > 0.8 * max(averages, default=0):  # far below, it would flatten the curves
        left.axhline(expert[0], color=GREY, label="Expert")
    for ax in (left, right):
        ax.xaxis.set_major_formatter(EngFormatter(sep=""))
    left.set(xlabel="Training episodes", ylabel="Validation AVG")
    right.set(xlabel="Training episodes", ylabel="Entropy of advice (nats)", ylim=(0, None))
    legend(figure, left)
    if rules := rules_played(plays_of(result for result, _ in histories)):
        figure.suptitle(f"The policy in training; in the test, {rules}", fontsize=10)
    return Picture("learning", "Learning curves, one for each run, under the hard switch.", figure)


def _logged(history: dict[str, np.ndarray], key: str) -> tuple[list[float], list[float]]:
    """The training episodes after which `key` was logged, and its values."""
    if key not in history:
        return [], []
    known = np.isfinite(history[key])
    return history["train/episodes"][known].tolist(), history[key][known].tolist()


def _start(result: Result) -> list[float]:
    """The validation AVG before any training, if it is known."""
    known = "start" in result.metrics and result.settings.training.select == "avg"
    return [result.metrics["start"]["val"]] if known else []


def episode(replay: dict[str, np.ndarray], label: str, plays: str | None) -> Picture:
    figure, ax = canvas(1, 2.8)
    _draw_episode(ax, replay, plays, guarded=True)
    legend(figure, ax)
    count = len(replay["arrival"])
    marked = "each choice" if count == replay["arrival"][-1] else f"a sample of {count:,} arrivals"
    caption = f"Test instance {replay['instance'][0]:.0f} replayed ({label}). Marks show who decided {marked}."
    return Picture("replay", caption, figure)


def filling(rows: dict[str, np.ndarray], instance: float, plays: str | None) -> Picture:
    groups = int(rows["group"].max()) + 1
    named = rows["items"].max() == 1
    figure, axes = canvas(2, min(1.4 + 0.12 * groups, 5.5 if named else 3.2), sharey=True)
    arrivals = np.append(0, rows["arrival"][rows["group"] == 0])
    items = np.append(0, rows["items"].reshape(groups, -1)[:, 0].cumsum())
    for ax, key, title in zip(axes, ("ours", "expert"), (noted("lomar", [plays]), "Expert"), strict=True):
        mesh = ax.pcolormesh(arrivals, items, 100 * rows[key].reshape(groups, -1), cmap="Blues", vmin=0, vmax=100)
        ax.set(xlabel="Arrival", title=title, ylim=(items[-1], 0))
        ax.grid(visible=False)
        ax.xaxis.get_major_locator().set_params(nbins=4)
    if named:
        names = [name[:24] for name in rows["item"].reshape(groups, -1)[:, 0]]
        axes[0].set_yticks(items[1:] - 0.5, names, fontsize=7)
    else:
        axes[0].set(ylabel=f"Items, in {groups} groups")
    figure.colorbar(mesh, ax=axes, label="Places in use (%)")
    caption = (
        f"The places in use during test instance {instance:.0f}. Items that the expert fills first are at the top."
    )
    return Picture("filling", caption, figure)


def worst_cases(result: Result) -> Picture:
    figure, axes = canvas(2, 2.8)
    for ax, name, title in zip(axes, ("policy", "lomar"), ("Bare policy", "Guarded"), strict=True):
        if replay := result.columns(f"{name}_replay.csv"):
            _draw_episode(ax, replay, result.metrics.get("plays"), guarded=name == "lomar")
        worst = result.metrics["stress"][name]["worst_vs_expert"]
        ax.set_title(f"{noted(title, plays_of([result]))}: {worst:.3f} of the expert")
    figure.legend(*axes[1].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return Picture("stress", "The worst instance found for each, replayed.", figure)


def _draw_episode(ax: Any, replay: dict[str, np.ndarray], plays: str | None, guarded: bool) -> None:
    arrivals = np.append(0, replay["arrival"])

    def draw(key: str, line: str, **style: Any) -> None:
        ax.step(arrivals, np.append(0, replay[key]), line, where="post", **style)

    draw("reward", "-", color=SKY, label="Our reward", linewidth=2.8)  # in sight where the expert's lies on it
    draw("expert_reward", "-", color=GREY, label="Expert's reward", linewidth=1.2)
    if guarded:
        draw("floor", ":", color=BLACK, label="Promised floor", linewidth=1.2)
    deciders = (
        ("policy", f"The rule {plays} decided" if plays else "Policy decided", BLUE, "o"),
        ("expert", "Expert decided", AMBER, "s"),
        ("skip", "Guard skipped", RED, "X"),
    )
    for source, label, colour, marker in deciders:
        decided = (replay["source"] == source) & (replay["choice"] > 0)
        if decided.any():
            size = (3 if source == "policy" else 5) / (1 if len(decided) <= 200 else 2.5)
            points = replay["arrival"][decided], replay["reward"][decided]
            ax.plot(*points, marker, color=colour, label=label, markersize=size)
    ax.set(xlabel="Arrival", ylabel="Reward so far")
