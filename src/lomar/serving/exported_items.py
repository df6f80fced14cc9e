"""The items of the episodes that are exported: their names, their bounds, and their capacities on each day."""

import io
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from lomar.data.rosters import RECENT, usual_capacities
from lomar.data.seen import TrainedOn
from lomar.fitted.files import ModelFile
from lomar.matching import Problem
from lomar.matching.fields import CAPACITY, D_MIN, W_MAX, Field
from lomar.serving.exported_bundles import ExportedBundles
from lomar.serving.exported_names import ByItem, spellings
from lomar.serving.journal import Journal, StoredEpisode
from lomar.serving.newcomers import Newcomers
from lomar.serving.times import TimeReader
from lomar.timing.form import TimeForm
from lomar.timing.timeline import Timeline

MAX_CAPACITY = 2.0**53  # that an items table may have
MAX_DURATION = 1e30  # it stands for any longer one, as a table takes no infinite duration
OWN_RULE = {"name": "preference", "_target_": "lomar.experts.preference.Preference"}  # as a config has that expert
Row = dict[str, Any]


class StoredModel(NamedTuple):
    """What an export needs of a model. Its classes, which may be a plugin's, need not be at hand."""

    config: dict[str, Any]  # with the expert and the promise under which it was served
    problem: Problem
    unserved_cost: float | None
    timeline: Timeline

    @classmethod
    def of(cls, journal: Journal, key: str) -> "StoredModel":
        settings = journal.model_settings(key)
        content = ModelFile(io.BytesIO(journal.model_file(key)), "(stored)").description
        config = content["config"]
        problem = Problem.of(**settings["problem"])
        trained_on = TrainedOn.of(None, content.get("seen"), config["dataset"], problem)
        timeline = TimeReader(problem, trained_on, **settings.get("limits", {})).timeline
        own_rule = {"expert": OWN_RULE} if settings.get("expert") else {}
        return cls(config | settings["switch"] | own_rule, problem, trained_on.reading.unserved_cost, timeline)

    @property
    def form(self) -> TimeForm:
        return self.timeline.form

    @property
    def takes(self) -> tuple[Any, ...]:
        """Whether its arrivals are by bundle, and give costs, and durations; and how it then holds times."""
        form = self.form
        by_bundle = self.problem.bundles is not None
        return by_bundle, self.unserved_cost is not None, form.has_durations and (form.dated, form.unit)


class ExportedItems:
    """They are in the order of the latest model and of the streams now, so a position means the same to the next."""

    def __init__(
        self,
        episodes: Sequence[StoredEpisode],
        present: Sequence[StoredEpisode],
        model: Callable[[str], StoredModel],
        latest: StoredModel,
        changes: Callable[[StoredEpisode], Iterable[dict[str, float]]],
    ) -> None:
        """`present` are the episodes that are under way in the same streams.

        `changes` gives the capacities that each of an episode's events set.
        """
        self._model = model
        self._latest = latest
        self._first = episodes[0]
        self._bounds: dict[Field, dict[str, float]] = {}  # by item, its fields besides the capacity
        known: dict[str, None] = {}
        for problem in (*map(self._problem, episodes), latest.problem):
            self._note_bounds(problem)
            known |= dict.fromkeys(problem.names)
        still_there = (name for own in (*present, episodes[-1]) for name in own.newcomers.names)
        names = dict.fromkeys([*latest.problem.names, *filter(known.__contains__, still_there), *known])
        self.spelled = spellings(names)
        played = [model(key).problem for key in dict.fromkeys(own.model for own in episodes)]
        self.bundles = ExportedBundles(played, latest.problem, self.spelled) if latest.problem.bundles else None
        self.spelled_choices = self.bundles.spelled if self.bundles else self.spelled
        self._days = {own.serial: self._largest_capacities(own, changes(own)) for own in episodes}
        self._own = dict(zip(latest.problem.names, latest.problem.capacity.tolist(), strict=True))
        self._usual = self._usual_capacities(episodes)
        self._usually_there = {name: size for name, size in self._usual.items() if size}

    def choices_in(self, episode: StoredEpisode) -> ByItem:
        """From the names that its weights and moves had, to those of the export."""
        names = self._model(episode.model).problem.choice_names if self.bundles else self._names_in(episode)
        return ByItem(names, [self.spelled_choices[name] for name in names])

    def items_in(self, episode: StoredEpisode) -> ByItem:
        """Likewise for its capacities."""
        names = self._names_in(episode)
        return ByItem(names, [self.spelled[name] for name in names])

    def used_by(self, choice: str) -> Iterable[str]:
        """The items of a choice, all as they are spelled."""
        return self.bundles.uses[choice] if self.bundles else (choice,)

    def absent_at_first(self, episode: StoredEpisode) -> set[str]:
        """As they are spelled, the items that had capacity only later in the episode."""
        return {self.spelled[name] for name in self._days[episode.serial].keys() - self._first_capacities(episode)}

    def differs(self, episode: StoredEpisode) -> bool:
        return self._days[episode.serial] != self._usually_there

    def usual_rows(self) -> Iterator[Row]:
        return itertools.starmap(self._row, self._usual.items())

    def rows_of(self, episode: StoredEpisode) -> Iterator[Row]:
        """The first episode lists every item. Later ones leave out those that are absent and not the model's."""
        day = self._days[episode.serial]
        listed = self.spelled if episode is self._first else self._own | day
        return (self._row(name, day.get(name, 0.0)) for name in listed)

    def bare(self, duration: float) -> float:
        """As the number that the latest model reads as this duration."""
        return float(self._latest.form.as_written(min(duration, MAX_DURATION)))

    def _names_in(self, episode: StoredEpisode) -> list[str]:
        """Of its items, by their positions at its end."""
        return [*self._model(episode.model).problem.names, *episode.newcomers.names]

    def _row(self, name: str, capacity: float) -> Row:
        row = {"item": self.spelled[name], CAPACITY.name: min(capacity, MAX_CAPACITY)}
        for field, bounds in self._bounds.items():
            if not (field is W_MAX and self._latest.unserved_cost):
                row[field.name] = self.bare(bounds[name]) if field is D_MIN else bounds[name]
        return row

    def _problem(self, episode: StoredEpisode) -> Problem:
        return episode.newcomers.after(self._model(episode.model).problem, episode.number)

    def _note_bounds(self, problem: Problem) -> None:
        """The loosest that any model had."""
        for field, values in problem.fields.items():
            if field is not CAPACITY:
                bounds = self._bounds.setdefault(field, {})
                for name, bound in zip(problem.names, values.tolist(), strict=True):
                    bounds[name] = field.loosest((bound, bounds.get(name, bound)))

    def _first_capacities(self, episode: StoredEpisode) -> dict[str, float]:
        """Of the items that were there as it began."""
        problem = Newcomers.of(episode.state, episode.number).after(self._model(episode.model).problem, episode.number)
        sizes = episode.state["capacity"] or problem.capacity.tolist()
        return {name: size for name, size in zip(problem.names, sizes, strict=True) if size}

    def _largest_capacities(self, episode: StoredEpisode, changes: Iterable[dict[str, float]]) -> dict[str, float]:
        """Of the items that were there at any time."""
        largest = self._first_capacities(episode)
        names = self._names_in(episode)
        by_item = ByItem(names, names)
        for change in changes:
            largest |= {name: size for name, size in by_item(change).items() if size > largest.get(name, 0)}
        return largest

    def _usual_capacities(self, episodes: Sequence[StoredEpisode]) -> dict[str, float]:
        """The model's own. Where it has none, as for a new item or one that was absent on its last day, the days'."""
        days = [self._days[own.serial] for own in episodes[-RECENT:]]
        current = {*self._own, *(name for own in episodes[-RECENT:] for name in own.newcomers.names)}
        found = usual_capacities(np.array([[day.get(name, 0.0) for name in self.spelled] for day in days]))
        pairs = zip(self.spelled, found.tolist(), strict=True)
        return {name: self._own.get(name) or size * (name in current) for name, size in pairs}
