"""One look for all figures: print-sized, with colours that colour-blind readers can tell apart."""

import textwrap
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from lomar.report.press import DPI
from lomar.report.studies import Entry, Study

RC: Any = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],  # a PDF takes a third of a second to embed the second
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "grid.color": "#e6e6e6",
    "grid.linewidth": 0.6,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "lines.linewidth": 1.4,
    "lines.markersize": 4,
    "pdf.fonttype": 42,
    "text.parse_math": False,  # a $ in a name is a dollar sign
}
BLUE = "#0072B2"
GREEN = "#009E73"
AMBER = "#E69F00"
PINK = "#CC79A7"
SKY = "#56B4E9"
BROWN = "#8C6D31"
RED = "#D55E00"
GREY = "#777777"
BLACK = "#222222"
PALETTE = (BLUE, GREEN, AMBER, PINK, SKY, BROWN)
WIDTH = 7.0  # inches: two columns of a paper
LETTERS_ACROSS = 125  # that a legend fits in that width
LONGEST_BESIDE = 32  # letters in a line of a label that stands beside its axes


@dataclass(frozen=True)
class Picture:
    name: str
    caption: str
    figure: Figure
    on_page: bool = True  # otherwise it is only written to files


def canvas(columns: int = 1, height: float = 2.7, **options: Any) -> tuple[Figure, Any]:
    figure = FigureCanvasAgg(Figure((WIDTH, height), DPI, layout="constrained")).figure
    return figure, figure.subplots(1, columns, **options)


def legend(figure: Figure, axes: Any) -> None:
    handles, labels = axes.get_legend_handles_labels()
    if max(map(len, labels), default=0) <= LONGEST_BESIDE:
        figure.legend(handles, list(map(greek, labels)), loc="outside right upper")
    else:
        legend_below(figure, axes)


def legend_below(figure: Figure, axes: Any) -> None:
    """The figure grows to make room for it."""
    handles, labels = axes.get_legend_handles_labels()
    columns = max(1, LETTERS_ACROSS // (max(map(len, labels)) + 8))
    figure.set_figheight(figure.get_figheight() + 0.19 * ((len(labels) - 1) // columns))
    figure.legend(handles, list(map(greek, labels)), loc="outside lower center", ncols=columns)


def row_labels(labels: Iterable[str]) -> tuple[list[str], float]:
    """For a figure with a row for each: the labels, wrapped so as to leave room for the axes, and its height."""
    wrapped = [textwrap.fill(greek(label), LONGEST_BESIDE) for label in labels]
    lines = 1 + max(label.count("\n") for label in wrapped)
    return wrapped, 0.9 + len(wrapped) * (0.09 + 0.15 * lines)


def greek(label: str) -> str:
    return label.replace("rho ", "\N{GREEK SMALL LETTER RHO} = ")


def look(study: Study, entry: Entry) -> dict[str, Any]:
    """Colour by the rho of the test; dashed if the model was trained with another."""
    if entry.column != "lomar":
        return {"color": {"opt": BLACK, "expert": GREY, "policy": RED}.get(entry.column, BROWN), "linestyle": "-"}
    rhos = sorted({other.tested or 0 for other in study.guarded})
    colour = PALETTE[rhos.index(entry.tested or 0) % len(PALETTE)]
    return {"color": colour, "linestyle": "-" if entry.matched else "--"}
