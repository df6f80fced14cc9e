import numpy as np
import pytest

from lomar.training.selection import clearly_beats


@pytest.mark.parametrize(
    ("gains", "beats"),
    [
        ([1.0, 1.2, 0.8], True),
        ([3.0, -1.0, 1.0], False),  # the same mean, within two standard errors
        ([0.1, 0.1, 0.1, 0.1, 9.0], True),  # so is this, but it leads on each of five
        ([0.1, 0.1, 0.1, 9.0], False),
        ([-1.0], True),  # no standard error, so the figures alone decide
    ],
)
def test_a_lead_over_the_start_must_be_more_than_luck(gains, beats):
    start = [10.0 * (1 + episode) for episode in range(len(gains))]
    assert clearly_beats(np.add(start, gains), start) == beats
