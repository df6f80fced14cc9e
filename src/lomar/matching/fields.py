"""What an edge, an arrival or an item may carry. Each field is declared here, and nowhere else.

Tables, `Edges`, `step`, requests, the schema, the journal and the export all work from these declarations.
"""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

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
    flag: bool = False  # it is 0 or 1, and may be given as false or true
    later: bool = False  # it is not known when the arrival comes. Only a log has it, and no player sees it
    loosest: Callable[[Any], float] = max  # of the values that an item has on several days, the one that suits all

    def allows(self, values: Any) -> Any:
        """Of a number, or of each in an array."""
        return (values == 0) | (values == 1) if self.flag else (values >= self.low) & (values <= self.high)

    @property
    def expected(self) -> str:
        """What it allows, in words."""
        if self.flag:
            return "true or false, or 1 or 0"
        if self.high < FINITE:
            return f"a number from {self.low:g} to {self.high:g}"
        least = f" of at least {self.low:g}" if self.low > -FINITE else ""
        return f"a number{least}, or inf" if self.high == math.inf else f"a finite number{least}"

    def checked(self, key: str, value: Any) -> float:
        """A caller's value, which a message calls `key`. None is the default."""
        if value is None:
            return self.default
        is_truth = self.flag and isinstance(value, bool | np.bool_)
        if not ((is_number(value) or is_truth) and self.allows(value)):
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
PREFERENCE = Field(
    "preference", "edge", "Your own rule takes the largest one above 0 that has room", default=0.0, low=-FINITE
)
HINT = Field("hint", "edge", "A prediction that the policy may read", default=0.0, low=-FINITE)
MUST = Field("must", "arrival", "The request must be served if any item has room", default=0.0, flag=True)
# A log gives the time of a cancellation. `Edges` holds how long after the arrival that is, which stays true when the
# arrival is moved. Where places come back, it is in the unit of the times. Elsewhere it counts arrivals, and 1 is just
# before the next one.
CANCELLED = Field(
    "cancelled", "arrival", "When it was called off", default=math.inf, high=math.inf, plain=False, later=True
)
ACTUAL_DURATION = Field(  # NaN is as planned
    "actual_duration", "edge", "How long the job really took", default=math.nan, high=math.inf, plain=False, later=True
)
CAPACITY = Field("capacity", "item", "Its places, or its budget", default=1.0, plain=False)
W_MAX = Field("w_max", "item", "No weight of the item is larger", default=math.inf, high=math.inf, plain=False)
D_MIN = Field(
    "d_min", "item", "No duration of the item is shorter", default=0.0, high=math.inf, plain=False, loosest=min
)

FIELDS = (WEIGHT, TIME, DURATION, PREFERENCE, HINT, MUST, CANCELLED, ACTUAL_DURATION, CAPACITY, W_MAX, D_MIN)

OF_ITEMS = tuple(field for field in FIELDS if field.owner == "item")
# By name, those that an arrival may have besides its weights. `Edges` has an array for each.
OPTIONAL = {field.name: field for field in FIELDS if field.owner != "item" and field is not WEIGHT}
ON_ARRIVAL = {name: field for name, field in OPTIONAL.items() if not field.later}  # those that a request may have
PLAIN = tuple(field for field in OPTIONAL.values() if field.plain)
