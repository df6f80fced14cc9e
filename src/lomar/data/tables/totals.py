"""Rows and columns that sum up the others, as pivot tables and reports leave them.

A line is an arrival or an item. It is left out only if both its name and its numbers show it to be a total. If just
one of them does, it is kept, with a warning.
"""

import logging
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lomar.data.tables.sheet import Source
from lomar.text import listed

_WORDS = (
    r"(sub|sous|zwischen|teil|grand|gesamt|eind|del)?[ -]?"
    r"(tota[al]+[ei]?s?|totalt|totaux|summ?[ae]?|somm[ae]|soma|suma|ergebnis)"
    r"|gesamt|insgesamt|razem|ogółem|celkem|összesen|toplam|yhteensä|i alt|ukupno|jumlah|tổng|σύνολο|итого?|всего|сумма"
    r"|разом|усього|المجموع|الإجمالي|कुल|average|mean|avg|mittelwert|moyenne"
)
_IDEOGRAPHS = "[合小总總総][计計]|總和|总和|汇总|集計|합계|총계|소계|รวม"
WITHIN_A_NAME = rf"(^|[^\pL\pN])({_WORDS})($|[^\pL\pN])|{_IDEOGRAPHS}|^\W*(all|alle|overall|margins?|Σ)\W*$"
WHOLE_NAME = rf"^[^\pL\pN]*({_WORDS}|{_IDEOGRAPHS}|all|overall|total g[eé]n[eé]ral)[^\pL\pN]*$"
LEFT_BY_EXPORTS = r"^(\((blank|leer|vide|en blanco|empty)\)|nan|null|none|#n/a|<na>|\(\d+ rows?( affected)?\))$"
ROUNDED = 2e-3  # the share by which a total may differ from the sum of rounded cells

log = logging.getLogger(__name__)


class Lines(NamedTuple):
    """Arrivals with their weights by item, or the other way round."""

    what: str  # arrival or item
    names: pa.Array  # the different names
    name_of: np.ndarray  # [lines] an index into them
    group: np.ndarray  # [lines] a total sums lines of its own group, unless it is the grand total
    line: np.ndarray  # [E]
    across: np.ndarray  # [E]
    weight: np.ndarray  # [E]

    def called(self, pattern: str) -> np.ndarray:
        matches = pc.match_substring_regex(self.names, pattern, ignore_case=True)
        return matches.to_numpy(zero_copy_only=False)[self.name_of]

    def shown(self, chosen: np.ndarray) -> str:
        names = self.names.take(np.unique(self.name_of[chosen])[:9]).to_pylist()
        return f"the {self.what}{'s' * (len(names) > 1)} {listed(names)}"


def find_totals(path: Source, lines: Lines, possible: np.ndarray | None = None) -> np.ndarray:
    """[lines] which to leave out. All that is found is said. `possible` narrows the search, and lowers the bar."""
    sums = np.bincount(lines.line, lines.weight, len(lines.name_of))
    searched = np.ones(len(sums), bool) if possible is None else possible
    totals = _named_totals(lines, sums, lines.called(WITHIN_A_NAME) & searched)
    if totals.any():
        log.warning("%s: left out as a total of the others: %s.", path, lines.shown(totals))
    kept = f"but is read as an {lines.what}; if it is none, remove it"
    if (named := lines.called(WHOLE_NAME) & searched & ~totals).any():
        log.warning("%s: %s is named like a total, %s.", path, lines.shown(named), kept)
    elif not totals.any() and (summing := _unnamed_totals(lines, sums, 2 if possible is None else 1) & searched).any():
        log.warning("%s: %s looks like a total, as it sums up others, %s.", path, lines.shown(summing), kept)
    if (blank := lines.called(LEFT_BY_EXPORTS)).any():
        log.warning("%s: %s may stand for an empty cell, %s.", path, lines.shown(blank), kept)
    return totals


def _close(total: np.ndarray, parts: np.ndarray) -> np.ndarray:
    return np.abs(total - parts) <= ROUNDED * parts


def _named_totals(lines: Lines, sums: np.ndarray, named: np.ndarray) -> np.ndarray:
    """Those that equal the lines just above them, those just below, their group, or all; or that are their mean."""
    totals = np.zeros(len(sums), bool)
    if not named.any():
        return totals
    order = lines.group.argsort(kind="stable")
    group = lines.group[order]
    is_named = named[order]
    plain_sums = (sums * ~named)[order]
    at = np.flatnonzero(is_named)
    first, last = group.searchsorted(group[at]), group.searchsorted(group[at], "right")
    above, below = np.maximum(first, np.append(0, at[:-1])), np.minimum(last, np.append(at[1:], len(order)))
    added = np.append(0, plain_sums.cumsum())
    counted = np.append(0, np.cumsum(~is_named))
    several = False
    for begin, end in ((above, at), (at, below), (first, last), (0 * at, 0 * at + len(order))):
        equal = _close(sums[order[at]], added[end] - added[begin]) & (counted[end] > counted[begin])
        totals[order[at[equal]]] = True
        several |= bool((equal & (counted[end] - counted[begin] > 1)).any())
    if several:
        return totals
    totals[:] = False
    if len(at) == 1:
        totals[named] = _evidence(lines, np.where(named, -1, order[at[0]]), mean=True) > 0
    return totals


def _unnamed_totals(lines: Lines, sums: np.ndarray, least: int) -> np.ndarray:
    """A grand total, or totals that account for every group, if at least `least` of their cells bear that out."""
    totals = np.zeros(len(sums), bool)
    largest = int(sums.argmax())
    everything = np.arange(len(sums))
    without_largest = np.where(everything == largest, -1, largest)
    if _close(2 * sums[largest], sums.sum()) and _evidence(lines, without_largest) >= least:
        return everything == largest
    for grand in (-1, largest) if _close(3 * sums[largest], sums.sum()) else (-1,):
        target = _subtotals(lines.group, sums, grand)
        if target is not None and _evidence(lines, target) >= least:
            totals[target[target >= 0]] = True
            return totals | (everything == grand)
    return totals


def _subtotals(group: np.ndarray, sums: np.ndarray, grand: int) -> np.ndarray | None:
    """[lines] the total that each is part of, or -1; None unless every group falls into blocks that end in one."""
    target = np.full(len(sums), -1)
    order = group.argsort(kind="stable")
    order = order[order != grand]
    for block in np.split(order, np.flatnonzero(np.diff(group[order])) + 1):
        if len(block) > 1 and _close(2 * sums[block].max(), sums[block].sum()):  # one total, wherever it stands
            total = block[len(block) - 1 - sums[block][::-1].argmax()]
            target[block[block != total]] = total
            continue
        while len(block):
            ends = np.flatnonzero(_close(sums[block][2:], sums[block].cumsum()[1:-1])) + 2
            if not len(ends):
                return None
            target[block[: ends[0]]] = block[ends[0]]
            block = block[ends[0] + 1 :]
    return target


def _evidence(lines: Lines, target: np.ndarray, mean: bool = False) -> int:
    """The cells in which a `target` line holds the sum, or mean, of several others; 0 if any holds anything else."""
    is_total = np.isin(lines.line, target)
    owner = np.where(is_total, lines.line, target[lines.line]).astype(np.int64)
    used = (owner >= 0) & (lines.weight > 0)
    _, cell = np.unique((owner * (int(lines.across.max(initial=0)) + 1) + lines.across)[used], return_inverse=True)
    weight = lines.weight[used]
    is_total = is_total[used]
    total, parts, count = (np.bincount(cell, x) for x in (weight * is_total, weight * ~is_total, ~is_total))
    if not mean:
        return int((count > 1).sum()) if _close(total, parts).all() else 0
    # A cell in which the means of rows and of columns meet is neither's, and weights that are all alike prove nothing.
    wrong = ~_close(total, parts / count.clip(1))
    varied = np.bincount(cell, ~_close(weight, total[cell])) > 0
    return int((varied & ~wrong).sum()) if wrong.sum() <= (len(wrong) > 2) else 0
