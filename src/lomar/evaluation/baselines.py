"""The rules that every run is compared with, on the same test episodes."""

import logging
from collections.abc import Callable

from lomar.errors import InputError
from lomar.experts import BASELINES, Expert, Prices
from lomar.experts.best import fitted_baselines
from lomar.matching import Instances, Problem
from lomar.model import Model

log = logging.getLogger(__name__)


def baselines_for(
    problem: Problem, disposal: str, sample: Callable[[], Instances], model: Model | None
) -> dict[str, Expert]:
    """Those that were fitted with the model if they suit; otherwise they are fitted now, if there is training data."""
    own = model.baselines if model else {}
    if own and model and model.promise.disposal == disposal and model.problem.plain() == problem.plain():
        return own
    try:
        training = sample()
    except InputError:
        if own and model and (model.problem.item_names == problem.item_names or model.problem.item_names is None):
            return own
        log.info("There are no training episodes to fit prices on, so the baselines that need them are left out.")
        suited = {name: make for name, make in BASELINES.items() if disposal in make.disposal_modes}
        return {name: make() for name, make in suited.items() if not issubclass(make, Prices)}
    return fitted_baselines(training, disposal)
