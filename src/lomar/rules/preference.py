"""The user's own rule: the first item that has room, in an order that comes with each request."""

import numpy as np

from lomar.machine.jit import helper
from lomar.matching.fields import PREFERENCE
from lomar.rules.base import FittedExpert, Form, RuleView


@helper
def _preference(view: RuleView, item: int, weight: float, gain: float) -> float:
    arrival = view.arrival
    return arrival.preference[np.searchsorted(arrival.item, item)] if len(arrival.preference) else 0.0


class FittedPreference(FittedExpert):
    form = Form(_preference, suits_timed=(False, True))
    needs = (PREFERENCE,)
