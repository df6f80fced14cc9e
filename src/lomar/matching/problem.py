"""What is known before an episode starts."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from lomar.errors import InputError, is_array, number, refuse, whole
from lomar.machine.lazy import on_first_use
from lomar.matching.bundles import Bundles, Uses
from lomar.matching.clock import Clock
from lomar.matching.fields import CAPACITY, D_MIN, OF_ITEMS, W_MAX, Field
from lomar.text import listed
from lomar.timing.ending import DailyEnd

__getattr__ = on_first_use("lomar.matching", {"instances": "Instances"})  # programs import it from here too
PER_ITEM = tuple(field.name for field in OF_ITEMS)  # the fields that are arrays
HOW_TO_ADD = 'To add them, reset with "new_items": true (new_items=True in Python), or start with --new-items'


@dataclass(frozen=True, eq=False)
class Problem:
    """The items, and how many arrivals to expect. Build one with `Problem.of`, which checks it.

    Its arrays are NumPy's. Experts and policies are shown a `TensorProblem`, which has tensors in their place.
    """

    capacity: np.ndarray  # [U] float64: whole numbers, unless they are budgets
    w_max: np.ndarray  # [K] float64, may be infinite. K is U, or the number of bundles
    n_arrivals: int | None = None  # expected; an episode may be shorter or longer
    item_names: tuple[str, ...] | None = None  # None if items have no identity from one episode to the next
    clock: Clock | None = None  # None if progress through an episode is told by counting arrivals
    budgets: bool = False  # a capacity is money, and w_max plays no part
    d_min: np.ndarray | None = None  # [U] no duration is shorter; None unless places come back
    until: float = math.inf  # no arrival comes at this time or later
    period: float = 0.0  # where jobs run on into the next episode, the usual time from one's start to the next's
    bundles: Bundles | None = None  # what edges lead to, if not to the items themselves
    # If each episode has an end of its own. A batch's times are then moved so that all of those fall on `until`.
    daily_end: DailyEnd | None = None

    def __post_init__(self) -> None:
        for name in PER_ITEM:
            if (values := getattr(self, name)) is not None:
                object.__setattr__(self, name, self._held(values))

    @staticmethod
    def _held(values: Any) -> Any:
        """In the one form that kernels take."""
        return np.require(np.asarray(values), np.float64, ["C", "W"])

    def numpy(self) -> "Problem":
        """With NumPy's arrays, as this one has."""
        return self

    @classmethod
    def of(
        cls,
        n_items: int,
        capacity: Any = 1,
        w_max: Any = math.inf,
        n_arrivals: int | None = None,
        item_names: Sequence[str] | None = None,
        prefix: str = "",
        clock: Clock | Mapping[str, Any] | None = None,
        budgets: bool = False,
        d_min: Any = None,
        until: float = math.inf,
        period: float = 0.0,
        bundles: Bundles | Mapping[str, Mapping[str, int]] | None = None,
        daily_end: DailyEnd | Mapping[str, int] | None = None,
    ) -> Self:
        """`capacity` and `w_max` are one value, a sequence, or a mapping by name. `w_max` is by bundle, if any."""
        n_items = whole(f"{prefix}n_items", n_items)
        names = None if item_names is None else tuple(item_names)
        if bundles is not None and (budgets or d_min is not None):
            raise InputError(
                f"Bundles do not go with {'budgets' if budgets else 'durations'}: leave out one of the two."
            )
        if not isinstance(bundles, Bundles | None):
            bundles = Bundles.of(bundles, names or list(map(str, range(n_items))), f"{prefix}bundles")
        choices = (len(bundles), bundles.names, "bundles") if bundles else (n_items, names, "items")
        return cls(
            _per_item(f"{prefix}capacity", capacity, _amount(budgets), n_items, names),
            _per_item(f"{prefix}w_max", math.inf if budgets else w_max, partial(_bound, W_MAX), *choices),
            None if n_arrivals is None else whole(f"{prefix}n_arrivals", n_arrivals),
            names,
            _clock(clock) if isinstance(clock, Mapping) else clock,
            budgets,
            None if d_min is None else _per_item(f"{prefix}d_min", d_min, partial(_bound, D_MIN), n_items, names),
            until if until == math.inf else number(f"{prefix}until", until, -math.inf),
            period,
            bundles,
            DailyEnd(**daily_end) if isinstance(daily_end, Mapping) else daily_end,
        )

    def changed(
        self,
        capacity: Any = None,
        w_max: Any = None,
        n_arrivals: int | None = None,
        item_names: Sequence[str] | None = None,
        prefix: str = "",
    ) -> "Problem":
        """With other settings or items."""
        values = {"capacity": capacity, "w_max": w_max}
        by_item = item_names, capacity, None if self.bundles else w_max
        sizes = [len(x) for x in by_item if np.ndim(x) == 1]  # type: ignore[arg-type]
        n_items = sizes[0] if sizes else self.n_items
        if item_names is not None and len(set(item_names)) != len(item_names):
            refuse("item_names", item_names, "names that all differ")
        same_items = n_items == self.n_items and (item_names is None or tuple(item_names) == self.item_names)
        if not same_items:
            self._refuse_other_items()
        for key in values:
            if values[key] is None:
                values[key] = self.handed_down(key, same_items)
                if np.isnan(values[key]).any():
                    raise InputError(f"These items are not the model's, whose {key} differs by item: give {key}.")
        names = self.item_names if same_items else item_names
        n_arrivals = self.n_arrivals if n_arrivals is None else n_arrivals
        d_min = None if self.d_min is None else self.d_min if same_items else float(self.d_min.min())
        kept = self.clock, self.budgets, d_min, self.until, self.period, self.bundles, self.daily_end
        return Problem.of(n_items, values["capacity"], values["w_max"], n_arrivals, names, prefix, *kept)

    def with_new_items(self, names: Iterable[str]) -> "Problem":
        """With those of `names` that it lacks after its own. They get the median capacity, and the loosest bounds."""
        known = set(self.names)
        new = [name for name in names if name not in known]
        if new:
            self._refuse_other_items()
        arrays = {}
        for field, values in self.numpy().fields.items():
            given = np.quantile(values, 0.5, method="lower") if field is CAPACITY else field.loosest(values)
            arrays[field.name] = np.append(values, [given] * len(new))
        return replace(self, item_names=(*self.names, *new), **arrays)  # type: ignore[arg-type]

    def _refuse_other_items(self) -> None:
        if self.bundles:
            raise InputError("A model with bundles takes no items but its own: train again with the new tables.")

    def with_capacity(self, capacity: Any) -> "Problem":
        """For one episode. In a mapping by name, an item that is left out is absent, and has capacity 0."""
        if isinstance(capacity, Mapping):
            if unknown := sorted(map(str, capacity.keys() - set(self.names))):
                raise InputError(f"capacity names unknown items, {listed(unknown)}. {HOW_TO_ADD}.")
            capacity = [capacity.get(name, 0) for name in self.names]
        return replace(self, capacity=_per_item("capacity", capacity, _amount(self.budgets), self.n_items, None))

    def handed_down(self, key: str, same_items: bool) -> Any:
        """The `capacity` or `w_max` for a problem made from this one: NaN for new items unless all share it."""
        own = getattr(self.numpy(), key)
        return own if same_items else own[0] if (own == own[0]).all() else math.nan

    @property
    def fields(self) -> dict[Field, np.ndarray]:
        """Those of the items that it has."""
        own = (field for field in OF_ITEMS if not (self.bundles and field is W_MAX))
        return {field: values for field in own if (values := getattr(self, field.name)) is not None}

    @property
    def keep_running(self) -> bool:
        """Whether jobs stay on the ledgers when an episode ends."""
        return self.period > 0

    @property
    def has_end(self) -> bool:
        """Whether the guard may count on a time from which an episode has no arrivals."""
        return self.until < math.inf

    @property
    def n_items(self) -> int:
        return len(self.capacity)

    @cached_property
    def max_capacity(self) -> int:
        return int(self.capacity.max())

    @cached_property
    def total_capacity(self) -> float:
        """1 in place of 0, so that a share of it is a number."""
        total = float(self.numpy().capacity.sum())
        return (total if self.budgets else int(total)) or 1

    @property
    def n_choices(self) -> int:
        """How many things an edge can lead to: the bundles, or else the items."""
        return len(self.w_max)

    def name(self, move: int) -> str:
        """Of a choice."""
        names = self.bundles.names if self.bundles is not None else self.item_names
        return names[move] if names else str(move)

    @property
    def choice_names(self) -> list[str]:
        return [self.name(move) for move in range(self.n_choices)]

    @property
    def names(self) -> list[str]:
        """Of the items."""
        return list(self.item_names or map(str, range(self.n_items)))

    @property
    def uses(self) -> Uses | None:
        """The bundles, for a kernel."""
        return self.bundles.uses(self.numpy().w_max, self.n_items) if self.bundles else None

    def load_of(self, counts: np.ndarray) -> np.ndarray:
        """[U] the places that are used if each choice is taken `counts` [K] times."""
        return self.bundles.load(counts, self.n_items) if self.bundles else counts

    def describe(self) -> str:
        capacity = _span(self.capacity)
        limits = f"budget {capacity}" if self.budgets else f"capacity {capacity}, w_max {_span(self.w_max)}"
        limits += "" if self.d_min is None else f", places come back after at least {self.d_min.min():g}"
        limits += ", and jobs run on into the next episode" if self.keep_running else ""
        limits += f", and arrivals come before {self.daily_end or format(self.until, '.15g')}" if self.has_end else ""
        expected = f"{self.n_arrivals} arrivals expected{', with progress read from their times' * bool(self.clock)}"
        in_bundles = f" in {self.n_choices:,} bundles" if self.bundles else ""
        return f"{self.n_items} items{in_bundles} ({limits}); {expected}"

    def horizon(self, user: str) -> int:
        """The expected number of arrivals, for a `user` that cannot do without it."""
        if self.n_arrivals is None:
            raise InputError(f"{user} needs the expected number of arrivals: set n_arrivals.")
        return self.n_arrivals

    def check(self, weights: np.ndarray, prefix: str = "", items: np.ndarray | None = None) -> None:
        """Refuse weights that are not finite, are negative, or would void the promise.

        They are [..., K], or [E] with their `items` [E].
        """
        w_max = self.numpy().w_max
        good = np.isfinite(weights) & (weights >= 0) & (weights <= (w_max if items is None else w_max[items]))
        if good.all():
            return
        where = np.unravel_index(good.argmin(), good.shape)
        weight = weights[where]
        item = int(where[-1] if items is None else items[where])
        kind = "Bundle" if self.bundles else "Item"
        if math.isfinite(weight) and weight > 0:
            raise InputError(
                f"{kind} {self.name(item)} has weight {weight}, above {prefix}w_max={w_max[item]}, which "
                f"voids the promise: expected weights from 0 to w_max (w_max may be inf)."
            )
        raise InputError(f"{kind} {self.name(item)} has weight {weight}: expected a finite number of at least 0.")

    def plain(self) -> dict[str, Any]:
        """The arguments of `Problem.of`, as plain containers."""
        arguments = {
            "n_items": self.n_items,
            "capacity": self.capacity.tolist() if self.budgets else list(map(int, self.capacity.tolist())),
            "w_max": self.w_max.tolist(),
            "n_arrivals": self.n_arrivals,
            "item_names": self.item_names and list(self.item_names),
        }
        optional: dict[str, Any] = {"clock": self.clock and asdict(self.clock), "budgets": self.budgets}
        optional["d_min"] = self.d_min is not None and self.d_min.tolist()
        optional["period"] = self.period
        optional["bundles"] = self.bundles and self.bundles.plain(self.names)
        optional["daily_end"] = self.daily_end and asdict(self.daily_end)
        arguments |= {"until": self.until} if self.has_end else {}
        return arguments | {name: value for name, value in optional.items() if value}


def _clock(plain: Mapping[str, Any]) -> Clock:
    """JSON makes lists of its tuples, and a model's id spells out which they are."""
    fields: dict[str, Any] = {name: tuple(own) if isinstance(own, list) else own for name, own in plain.items()}
    return Clock(**fields)


def _span(values: np.ndarray) -> str:
    return " to ".join(dict.fromkeys(f"{end:g}" for end in (values.min(), values.max())))


def _amount(budgets: bool) -> Callable[[str, Any], float]:
    return number if budgets else partial(whole, low=0)


def _bound(field: Field, key: str, value: Any) -> float:
    if value is None or (isinstance(value, str) and value.lower() in ("inf", ".inf", "infinity")):
        return math.inf
    return field.checked(key, value)


def _per_item(
    key: str,
    values: Any,
    check: Callable[[str, Any], float],
    n_items: int,
    names: tuple[str, ...] | None,
    kind: str = "items",
) -> np.ndarray:
    if is_array(values):
        values = values.tolist()
    if isinstance(values, Mapping):
        if names is None or set(values) != set(names):
            refuse(key, dict(values), f"a value for each of the {kind}' names")
        values = [values[name] for name in names]
    if isinstance(values, str) or not isinstance(values, Sequence):
        return np.full(n_items, check(key, values), np.float64)
    if len(values) != n_items:
        refuse(key, list(values), f"one value, or one for each of the {n_items} {kind}")
    return np.array([check(key, value) for value in values], np.float64)
