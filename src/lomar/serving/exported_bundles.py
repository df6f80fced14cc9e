"""The bundles of the episodes that are exported."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from lomar.errors import InputError
from lomar.matching import Problem
from lomar.matching.fields import W_MAX
from lomar.serving.exported_names import spellings

Sizes = dict[str, int]  # the places that a bundle uses, by item


class ExportedBundles:
    """They are in the order of the latest model, and those that only earlier ones had come after its own."""

    def __init__(self, played: Sequence[Problem], latest: Problem, items: Mapping[str, str]) -> None:
        """The episodes were `played` with these models' problems. `items` are their names as they are spelled."""
        uses = _uses_in(latest) | _agreed_uses(played)
        self.spelled = spellings(uses)
        self.uses = {self.spelled[name]: {items[item]: size for item, size in uses[name].items()} for name in uses}
        self._w_max: dict[str, float] = {}  # the loosest that any model had
        for problem in (*played, latest):
            for name, bound in zip(map(self.spelled.__getitem__, problem.choice_names), problem.w_max, strict=True):
                self._w_max[name] = max(float(bound), self._w_max.get(name, 0.0))

    def rows(self, with_bounds: bool) -> Iterator[dict[str, Any]]:
        for name, sizes in self.uses.items():
            bound = {W_MAX.name: self._w_max[name]} if with_bounds else {}
            yield from ({"bundle": name, "item": item, "size": size} | bound for item, size in sizes.items())


def agree(one: Problem, other: Problem) -> bool:
    """Whether each bundle that both have uses the same places in both."""
    others = _uses_in(other)
    return all(others.get(name, sizes) == sizes for name, sizes in _uses_in(one).items())


def _uses_in(problem: Problem) -> dict[str, Sizes]:
    return problem.bundles.plain(problem.names) if problem.bundles else {}


def _agreed_uses(problems: Sequence[Problem]) -> dict[str, Sizes]:
    uses: dict[str, Sizes] = {}
    for problem in problems:
        for name, sizes in _uses_in(problem).items():
            if uses.setdefault(name, sizes) != sizes:
                raise InputError(
                    f"The bundle {name!r} used other places on some of these days: choose days with --since or --until."
                )
    return uses
