"""Solvers that may not be installed."""

import pytest

from lomar.errors import LomarError
from lomar.modes import optimum


def gurobi(instances):
    try:
        return optimum(instances, "gurobi")
    except LomarError as error:
        if "expired" in str(error):
            pytest.skip(str(error))
        raise
