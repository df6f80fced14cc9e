"""What an edge, an arrival or an item may carry. Each field is declared here, and nowhere else.

Tables, `Edges`, `step`, requests, the schema, the journal and the export all work from these declarations.
"""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from lomar.errors import is_number, refuse

FINITE = sys.float_info.max


@dataclass(frozen=True)
class Field:
    """A number that each edge, each arrival or each item has."""

    name: str  # of its role in a table, its keyword in `step`, its key in a request, and its array
    owner: Literal["edge", "arrival", "item"]
    about: str  # for the schema
    default: float  # stands where none is given, and changes nothing
    low: float = 0.0
    high: float = FINITE
    # A plain field is a bare number, and a column has its role only if `columns` names it. The others have readers of
    # their own, for units, zones or costs, and a column of their name has their role.
    plain: bool = True
    loosest: Callable[[Any], float] = max  # of the values that an item has on several days, the one that suits all

    def allows(self, values: Any) -> Any:
        """Of a number, or of each in an array."""
        return (values >= self.low) & (values <= self.high)

    @property
    def expected(self) -> str:
        """What it allows, in words."""
        if self.high < FINITE:
            return f"a number from {self.low:g} to {self.high:g}"
        least = f" of at least {self.low:g}" if self.low > -FINITE else ""
        return f"a number{least}, or inf" if self.high == math.inf else f"a finite number{least}"

    def checked(self, key: str, value: Any) -> float:
        """A caller's value, which a message calls `key`. None is the default."""
        if value is None:
            return self.default
        if not (is_number(value) and self.allows(value)):
            refuse(key, f"{value!s:.60}", self.expected)
        return float(value)


WEIGHT = Field("weight", "edge", "What a match earns", default=0.0, plain=False)
TIME = Field("time", "arrival", "In the form of the log's time column", default=0.0, low=-FINITE, plain=False)
DURATION = Field(
    "duration",
    "edge",
    "How long a match holds its place: in the log's unit, or as '45 min'",
    default=math.inf,
    high=math.inf,
    plain=False,
)
CAPACITY = Field("capacity", "item", "Its places, or its budget", default=1.0, plain=False)
W_MAX = Field("w_max", "item", "No weight of the item is larger", default=math.inf, high=math.inf, plain=False)
D_MIN = Field(
    "d_min", "item", "No duration of the item is shorter", default=0.0, high=math.inf, plain=False, loosest=min
)

FIELDS = (WEIGHT, TIME, DURATION, CAPACITY, W_MAX, D_MIN)

OF_ITEMS = tuple(field for field in FIELDS if field.owner == "item")
# By name, those that may come with an arrival besides its weights. `Edges` has an array for each.
OPTIONAL = {field.name: field for field in FIELDS if field.owner != "item" and field is not WEIGHT}
PLAIN = tuple(field for field in OPTIONAL.values() if field.plain)
