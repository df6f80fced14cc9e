"""The items that resets have added to a model's own, and letting go of those that are gone."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from lomar.matching import Problem

GONE_AFTER = 7  # episodes in a row without capacity


class Newcomers(NamedTuple):
    """They follow the model's items. A new one takes the position of one that is gone, so that no other moves."""

    names: tuple[str, ...] = ()
    last_present: tuple[int, ...] = ()  # for each, the number of the last episode in which it had capacity

    @classmethod
    def of(cls, saved: Mapping[str, Any], episode: int) -> "Newcomers":
        """From `plain`. Where that lacks the last presences, all count as present in `episode`."""
        names = tuple(saved["new_items"])
        return cls(names, tuple(saved.get("last_present") or [episode] * len(names)))

    def plain(self) -> dict[str, Any]:
        return {"new_items": list(self.names), "last_present": list(self.last_present)}

    def joined(self, others: "Newcomers", is_known: Callable[[str], bool]) -> "Newcomers":
        """With those of the `others` that are not known yet, after its own."""
        added = {name: last for name, last in zip(*others, strict=True) if not is_known(name)}
        return Newcomers((*self.names, *added), (*self.last_present, *added.values()))

    def taking(self, names: Sequence[Any], named: Mapping[str, Any], episode: int) -> "Newcomers":
        """With these new `names`. An item that is `named` for this episode keeps its position."""
        own, last_present = list(self.names), list(self.last_present)
        gone = [at for at, name in enumerate(own) if episode - last_present[at] > GONE_AFTER and name not in named]
        known = set(own)
        new = [name for name in names if isinstance(name, str) and name not in known]
        for position, name in zip(gone, new, strict=False):
            own[position], last_present[position] = name, episode
        rest = new[len(gone) :]
        return Newcomers((*own, *rest), (*last_present, *[episode] * len(rest)))

    def present(self, problem: Problem, episode: int) -> "Newcomers":
        """Once an episode has begun with the capacities of `problem`."""
        sizes = problem.capacity[problem.n_items - len(self.names) :].tolist()
        last_present = (episode if size else last for size, last in zip(sizes, self.last_present, strict=True))
        return self._replace(last_present=tuple(last_present))
