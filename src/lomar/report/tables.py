"""A study's tables, and their CSV, Markdown and LaTeX forms."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lomar.evaluation.metrics import INSTANCES_IN_A_SAMPLE, TAILS
from lomar.machine.files import write_atomically, write_csv
from lomar.matching.fields import FINITE
from lomar.report.notices import noted, plays_of
from lomar.report.studies import Entry, Study, label_over
from lomar.text import row_as_text

Cell = str | int | float | None
LATEX = {char: f"\\{char}" for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "±": r"$\pm$",
}
INTERVAL = " ci95"  # ends the name of a column that holds half the interval of the one before it


@dataclass(frozen=True)
class Grid:
    """A table of cells, of which the strings may come from users' files."""

    name: str
    caption: str
    header: list[str]
    rows: list[list[Cell]]

    @classmethod
    def of(cls, name: str, caption: str, records: Sequence[dict[str, Cell]]) -> "Grid":
        """Columns that are empty throughout are left out."""
        keys = dict.fromkeys(key for record in records for key in record)
        header = [key for key in keys if any(record.get(key) is not None for record in records)]
        return cls(name, caption, header, [[record.get(key) for key in header] for record in records])

    def without(self, *names: str) -> "Grid":
        kept = [index for index, name in enumerate(self.header) if name not in names]
        rows = [[row[index] for index in kept] for row in self.rows]
        return Grid(self.name, self.caption, [self.header[index] for index in kept], rows)

    def texts(self) -> list[list[str]]:
        """As people read it: an interval shares the cell of its figure."""
        return [[name for name in self.header if not name.endswith(INTERVAL)], *map(self._texts_of, self.rows)]

    def _texts_of(self, row: Sequence[Cell]) -> list[str]:
        texts: list[str] = []
        for name, cell in zip(self.header, row, strict=True):
            if not name.endswith(INTERVAL):
                texts.append(_text(cell))
            elif cell is not None:
                texts[-1] += f" ± {_text(cell)}"
        return texts

    def markdown(self) -> str:
        rows = [[re.sub(r"([\\`*_\[\]<>|&~$!]|:(?=//))", r"\\\1", cell) for cell in row] for row in self.texts()]
        rows.insert(1, ["---"] + ["--:"] * (len(rows[0]) - 1))
        return "".join(f"| {' | '.join(row)} |\n" for row in rows)

    def latex(self) -> str:
        texts = self.texts()
        header, *rows = (" & ".join(cell.translate(str.maketrans(LATEX)) for cell in row) + r" \\" for row in texts)
        begin = r"\begin{tabular}{l" + "r" * (len(texts[0]) - 1) + "}"
        return "\n".join([begin, r"\hline", header, r"\hline", *rows, r"\hline", r"\end{tabular}", ""])

    def write_csv(self, path: Path) -> None:
        write_csv(path, row_as_text(self.header), map(row_as_text, self.rows))

    def write(self, folder: Path, stem: str) -> None:
        self.write_csv(folder / f"{stem}.csv")
        write_atomically(folder / f"{stem}.md", self.markdown())
        write_atomically(folder / f"{stem}.tex", self.latex())


def _text(cell: Cell) -> str:
    if isinstance(cell, float):
        if cell >= FINITE:  # how `metrics.json` writes infinity
            return "inf"
        return f"{cell:.3f}" if not cell or abs(cell) >= 0.0005 else f"{cell:.1e}"
    return "" if cell is None else " ".join(str(cell).split())


def results_grid(study: Study) -> Grid:
    several = any(len(entry.results) > 1 for entry in study.entries)
    best = study.optimum.mean("avg")

    def record(entry: Entry) -> dict[str, Cell]:
        averages = entry.figures("avg")
        violations = entry.figures("violations")
        return {
            "algorithm": entry.label,
            "runs": len(averages) if several else None,
            "AVG": entry.mean("avg"),
            "of OPT": (entry.mean("avg") or 0) / best if best else 1.0,
            "95% CI": entry.interval,
            "SD of runs": float(np.std(averages, ddof=1)) if len(averages) > 1 else None,
            "CR": entry.mean("cr"),
            **{f"p{percent}": entry.mean(f"tail.p{percent}") for percent in TAILS},
            "worst vs expert": min(entry.figures("worst_vs_expert"), default=None),
            "followed": entry.mean("followed"),
            "violations": int(sum(violations)) if violations else None,
            "largest shortfall": max(entry.figures("shortfall.largest"), default=None),
        }

    caption = (
        "AVG is the mean reward, plus or minus its confidence interval over test instances. CR is the worst ratio "
        "to OPT, and p99 the ratio that 99% of instances reach. Figures of several runs are their means."
    )
    if study.optimum.results[0].metrics.get("opt_is_a_bound"):
        caption += " OPT is here a linear programme's bound, which even hindsight may not reach."
    entries = (study.optimum, study.expert, *study.other_baselines, *study.models)
    return Grid.of("results", caption, [record(entry) for entry in entries])


def samples_grid(entries: Sequence[Entry]) -> Grid:
    keys = {"AVG": "avg", "SD of AVG": "samples.avg_std", "CR": "samples.cr", "SD of CR": "samples.cr_std"}
    caption = (
        f"The test instances as {entries[0].mean('samples.count'):.0f} samples of {INSTANCES_IN_A_SAMPLE:,}: the mean "
        "of the samples' figures, and their SD between samples."
    )
    records = [{"algorithm": entry.label} | {name: entry.mean(key) for name, key in keys.items()} for entry in entries]
    return Grid.of("samples", caption, records)


def grids_of(study: Study) -> Iterator[Grid]:
    if study.entries:
        yield results_grid(study)
    if len({entry.trained for entry in study.guarded}) > 1 and not all(entry.matched for entry in study.guarded):
        rows: dict[float | None, dict[str, Cell]] = {}
        for entry in sorted(study.guarded, key=lambda entry: (entry.tested, entry.trained)):
            row = rows.setdefault(entry.tested, {"tested with rho": f"{entry.tested:g}"})
            alike = [other for other in study.guarded if other.trained == entry.trained]
            model = label_over(f"trained {entry.trained:g}" if entry.trained else "DRL-OS", alike)
            row |= {f"{model} AVG": entry.mean("avg"), f"{model} CR": entry.mean("cr")}
        yield Grid.of("by-rho", "Training rho against testing rho.", list(rows.values()))
    if shuffled := [entry for entry in study.entries if entry.figures("orders.mean")]:
        caption = "One instance in random orders: the mean ratio to OPT, and its SD between rounds of 100 orders."
        records: list[dict[str, Cell]] = [
            {"algorithm": e.label, "mean": e.mean("orders.mean"), "SD": e.mean("orders.std")} for e in shuffled
        ]
        yield Grid.of("orders", caption, records)
    if sampled := [entry for entry in (*study.other_baselines, *study.entries) if entry.figures("samples.count")]:
        yield samples_grid(sampled)
    if stressed := [result for result in study.results if "stress" in result.metrics]:
        records = [
            {
                "algorithm": noted(
                    f"Guarded, rho {result.metrics['rho']:g}" if name == "lomar" else "Bare policy", plays_of([result])
                ),
                "worst vs expert": found["worst_vs_expert"],
                "reward": found["reward"],
                "expert's reward": found["expert_reward"],
                "episode": found["episode"],
                "violations": found.get("violations"),
            }
            for result in stressed
            for name, found in result.metrics["stress"].items()
        ]
        caption = "The worst instance that the search found for each."
        if run := stressed[0].metrics["stress"]["lomar"].get("run"):
            banks = ", ".join(f"{bank:.3g}" for bank in run["banks"][-6:])
            caption += (
                f" The guarded one played a run of episodes, whose last banks were {banks}; in total it earned "
                f"{run['reward'] / run['expert_reward']:.3f} of the expert's reward."
            )
        if window := stressed[0].metrics.get("window"):
            caption += f" It changed arrivals {window[0]:,} to {window[1]:,}, and the episodes end there."
        yield Grid.of("stress", caption, records)


def replay_grid(replay: dict[str, np.ndarray], plays: str | None, choice: str) -> Grid:
    """The arrivals on which either side took something. `choice` is the word for what they took."""
    if plays:
        replay = replay | {"source": np.where(replay["source"] == "policy", f"the rule {plays}", replay["source"])}
    header = ["arrival", choice, "decided by", f"expert's {choice}", "reward", "floor"]
    keys = ("item", "source", "expert_item", "reward", "floor")
    acted = np.flatnonzero((replay["item"] != "") | (replay["expert_item"] != ""))[:200]
    rows = [[int(replay["arrival"][index]), *(replay[key][index].item() for key in keys)] for index in acted]
    return Grid("replay", "Matches in the replayed episode, ours or the expert's (at most 200).", header, rows)
