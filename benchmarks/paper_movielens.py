"""The paper's MovieLens tables, from the models of `make reproduce`. Their matchings are scored as the paper's are."""

import statistics
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import published
from paper_terms import PaperTerms

from lomar.data.base import Dataset
from lomar.errors import LomarError
from lomar.evaluation.metrics import over_orders
from lomar.model import Model
from lomar.report.notices import noted
from lomar.report.tables import Cell

TAILS, TAIL_RHOS = (0, 10), (0.4, 0.6)

Row = dict[str, Cell]
Score = Callable[[np.ndarray], np.ndarray]


def pair(figures: Sequence[float | None], between: str = " / ") -> str:
    return between.join(f"{figure:.3f}" for figure in figures if figure is not None)


def _means(seeds: Sequence[Sequence[float]]) -> str:
    return pair(np.mean(seeds, 0).tolist()) if seeds else ""


class Rescored:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        if not (models := self._models("table1/paper-*")):
            raise LomarError(f"{folder / 'table1'} holds no finished run.")
        self.dataset = models[0].settings.trial.dataset
        self.terms = PaperTerms(self.dataset.build(Dataset))
        self._moves: dict[tuple[str, float, bool], list[np.ndarray]] = {}
        self.best = {score: score(self.terms.best) for score in (self.terms.coverage, self.terms.pairs)}

    def tables(self) -> dict[str, Iterator[Row]]:
        return {
            "Classical rules on MovieLens (AVG / CR)": self._rules(),
            "MovieLens (± between seeds)": self._diagonal(plain=False),
            "MovieLens, shown the plain weights (± between seeds)": self._diagonal(plain=True),
            "Table 1 (AVG / CR)": self._table_1(),
            "Table 1 for the worst case (AVG, and each seed's CR)": self._tails(),
            "Table 2 (mean / deviation)": self._table_2(),
            "Table 3 (AVG / CR)": self._table_3(),
            "Raw features (each seed's AVG)": self._features(),
        }

    def _models(self, pattern: str) -> list[Model]:
        return [Model.load(path.parent) for path in sorted(self.folder.glob(f"{pattern}/metrics.json"))]

    def _figures(self, moves: np.ndarray, score: Score | None = None) -> published.Pair:
        rewards = (score := score or self.terms.coverage)(moves)
        return rewards.mean(), (rewards / self.best[score]).min()

    def _seeds(
        self, runs: str, trained: float, tested: float, score: Score | None = None, plain: bool = False
    ) -> list[published.Pair]:
        if (key := (f"{runs}-rho{trained}-seed*", tested, plain)) not in self._moves:
            play = self.terms.plain_moves if plain else self.terms.moves
            self._moves[key] = [play(model.adviser, model.expert, tested) for model in self._models(key[0])]
        return [self._figures(moves, score) for moves in self._moves[key]]

    def _rules(self) -> Iterator[Row]:
        models, terms = self._models("table1/paper-greedy-rho0.0-*"), self.terms
        row: Row = {"OPT": self.best[terms.coverage].mean()}
        for name in models[0].baselines:
            row[name] = _means([self._figures(terms.moves(None, model.baselines[name])) for model in models])
        yield row

    def _diagonal(self, plain: bool) -> Iterator[Row]:
        for rho, (avg, cr) in published.DIAGONAL["movielens"].items():
            row: Row = {"rho": f"{rho:g}", "published AVG": avg, "published CR": cr}
            for name, runs in (("paper", "table1/paper-greedy"), ("default", "default_policy/movielens")):
                if seeds := self._seeds(runs, rho, rho, plain=plain):
                    averages, worst = zip(*seeds, strict=True)
                    spread = statistics.stdev(averages) if len(seeds) > 1 else None
                    plays = [model.plays for model in self._models(f"{runs}-rho{rho}-seed*")]
                    average = noted(pair([np.mean(averages), spread], " ± "), plays)
                    row |= {f"{name} AVG": average, f"{name} CR": np.mean(worst)}
            yield row

    def _table_1(self) -> Iterator[Row]:
        for tested, theirs in published.TABLE_1.items():
            names = {trained: f"trained {trained:g}" if trained else "DRL(-OS)" for trained in theirs}
            ours = {name: _means(self._seeds("table1/paper-greedy", own, tested)) for own, name in names.items()}
            yield {"tested with": f"{tested:g}", "from": "lomar", **ours}
            yield {"from": "published", **{name: pair(theirs[trained]) for trained, name in names.items()}}

    def _tails(self) -> Iterator[Row]:
        others = {f"select=cr, tail {tail}": f"table1_tails/tail{tail}" for tail in TAILS}
        for name, runs in ({"select=avg": "table1/paper-greedy"} | others).items():
            row: Row = {"models": name}
            for rho in TAIL_RHOS:
                if seeds := self._seeds(runs, rho, rho):
                    averages, worst = zip(*seeds, strict=True)
                    row |= {f"AVG at {rho:g}": np.mean(averages), f"CR at {rho:g}": pair(worst, ", ")}
            yield row

    def _table_2(self) -> Iterator[Row]:
        first = self._models("table2/paper-*")[0]
        orders = {**self.dataset.arguments, **first.config["also_test"]["orders"]["dataset"]}
        terms = PaperTerms(replace(self.dataset, arguments=orders).build(Dataset))
        best = terms.coverage(terms.best_for(terms.users[0])[None], terms.users[:1])

        def figures(moves: np.ndarray) -> list[float]:
            return list(over_orders(terms.coverage(moves), best).values())

        seeds = ((rho, self._models(f"table2/paper-*-rho{rho}-seed*")) for rho in published.RHOS)
        ours = [_means([figures(terms.moves(own.adviser, own.expert, rho)) for own in models]) for rho, models in seeds]
        return _beside([*ours, pair(figures(terms.moves(None, first.expert)))], published.TABLE_2)

    def _table_3(self) -> Iterator[Row]:
        pairs = self.terms.pairs
        ours = [_means(self._seeds("table1/paper-greedy", rho, rho, pairs)) for rho in published.RHOS]
        for row in _beside([*ours, pair(self._figures(self.terms.greedy, pairs))], published.TABLE_3):
            yield row | {"OPT": self.best[pairs].mean() if row["from"] == "lomar" else None}

    def _features(self) -> Iterator[Row]:
        for sharpness in (60, 5):
            models = self._models(f"features/sharpness{sharpness}-*")
            averages = [self._figures(self.terms.moves(model.adviser, model.expert))[0] for model in models]
            yield {"sharpness": sharpness, "AVG": pair(averages, ", ")}


def _beside(ours: Sequence[str], theirs: Sequence[published.Pair]) -> Iterator[Row]:
    names = ["DRL", *(f"rho {rho:g}" for rho in published.RHOS[1:]), "the expert"]
    for source, cells in (("lomar", ours), ("published", map(pair, theirs))):
        yield {"from": source, **dict(zip(names, cells, strict=True))}
