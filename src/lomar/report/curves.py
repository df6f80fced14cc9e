"""The picture of a comparison: a curve along a key that is a number, and otherwise a point for each row."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from lomar.report.comparison import FIGURES, Comparison, Row
from lomar.report.keys import shown
from lomar.report.notices import hint_notices, noted
from lomar.report.style import BLACK, BLUE, GREY, PALETTE, Picture, canvas, legend_below, row_labels

LOGARITHMIC = 30  # the ratio of an axis's last value to its first, from which its scale is logarithmic
TITLES = {figure: f"{figure} (ratio to OPT)" for figure in FIGURES} | {"AVG": "AVG reward"}


def comparison_picture(comparison: Comparison) -> Picture:
    figure = _curves(comparison) if comparison.is_curve else _points(comparison)
    if hint_notices([row.entry.results[0] for row in comparison.rows]):
        figure.suptitle("The hints know the future: they are drawn from the optimum", fontsize=9, color=GREY)
    return Picture("comparison", "Means over seeds. Where there are several, bars are 95% intervals over them.", figure)


def _label_of_line(name: str, rows: Sequence[Row]) -> str:
    return noted(name or rows[0].entry.name, [rule for row in rows for rule in row.entry.plays])


def _estimates(rows: Sequence[Row], figure: str) -> np.ndarray:
    """[2, rows] The means, and half their intervals, which are NaN for a single seed."""
    return np.array([row.estimate(figure) for row in rows], dtype=float).T


def _curves(comparison: Comparison) -> Figure:
    along = str(comparison.along)
    figure, blank = canvas(1, 3.9)
    blank.remove()
    first, *others = FIGURES
    axes = figure.subplot_mosaic([[first, *others[:2]], [first, *others[2:]]], width_ratios=[2, 1, 1], sharex=True)
    places = [row.settings[along] for row in comparison.rows]
    for name, ax in axes.items():
        looks = zip(itertools.cycle(PALETTE), itertools.cycle("os^vD"))
        for (line, rows), (colour, marker) in zip(comparison.lines.items(), looks, strict=False):
            _draw_line(ax, rows, along, name, color=colour, marker=marker, label=_label_of_line(line, rows))
        ax.set_title(TITLES[name])
        if 0 < LOGARITHMIC * min(places) <= max(places):
            ax.set_xscale("log")
            ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))  # the usual one writes TeX, which we do not parse
            ax.minorticks_off()
    for name in (first, *others[2:]):
        axes[name].set_xlabel(shown(along))
    _add_expert(axes[first], comparison.rows)
    if any(any(row.entry.plays) for row in comparison.rows):
        axes[first].plot([], [], "o", color=BLACK, markerfacecolor="white", label="A rule plays at this point")
    legend_below(figure, axes[first])
    return figure


def _draw_line(ax: Any, rows: Sequence[Row], along: str, figure: str, label: str, **look: Any) -> None:
    places = np.array([row.settings[along] for row in rows])
    means, halves = _estimates(rows, figure)
    ax.plot(places, means, label=label, **look)
    ax.errorbar(places, means, halves, fmt="none", ecolor=look["color"], elinewidth=0.8, capsize=2)
    ruled = np.array([any(row.entry.plays) for row in rows])
    ax.plot(places[ruled], means[ruled], linestyle="", markerfacecolor="white", markersize=5, zorder=3, **look)


def _add_expert(ax: Any, rows: Sequence[Row]) -> None:
    """Only if it earned the same in every row."""
    first, *others = (np.mean(row.entry.rewards("expert")) for row in rows)
    if np.allclose(others, first):
        ax.axhline(first, color=GREY, linewidth=1, label="Expert")


def _points(comparison: Comparison) -> Figure:
    rows = comparison.rows
    labels, height = row_labels(noted(row.named(comparison.keys), row.entry.plays) for row in rows)
    figure, axes = canvas(len(FIGURES), height, sharey=True)
    for ax, name in zip(axes, FIGURES, strict=True):
        means, halves = _estimates(rows, name)
        ax.errorbar(means, range(len(rows)), xerr=halves, fmt="o", color=BLUE, elinewidth=0.8, capsize=2)
        ax.set_title(name)
        ax.margins(x=0.2)
        ax.locator_params(axis="x", nbins=2)
        ax.tick_params(labelsize=8)
    axes[0].set_yticks(range(len(rows)), labels)
    axes[0].set_ylim(len(rows) - 0.5, -0.5)
    return figure
