"""MovieLens as the paper scores it, against the figures that it prints."""

import numpy as np
import pytest
from paper_terms import PaperTerms

from lomar.data.graphs import MovieLens, PairedMovieLens
from lomar.experts import Greedy
from lomar.matching import SKIP
from lomar.modes import optimum


@pytest.fixture(scope="module")
def terms(real_data):
    return PaperTerms(MovieLens(real_data, w_max=5))


@pytest.mark.parametrize(
    ("score", "known"),
    [pytest.param("coverage", (13.2092, 10.9999, 0.7232), marks=pytest.mark.slow), ("pairs", (8.3585, 6.9321, 0.6784))],
)
def test_opt_and_greedy(terms, score, known):
    best, greedy = map(getattr(terms, score), (terms.best, terms.greedy))
    assert (best.mean(), greedy.mean(), (greedy / best).min()) == pytest.approx(known, abs=1e-4)


def test_the_pairs_with_free_disposal_have_the_true_optimum_of_that_score(terms, real_data):
    best = optimum(PairedMovieLens(real_data, 5).test(range(1000)))
    assert best.mean() == pytest.approx(8.408, abs=1e-3)
    assert (terms.pairs(terms.greedy) <= best + 1e-9).all()


def test_the_rises_of_a_matching_add_up_to_its_coverage(terms):
    moves = terms.greedy
    rises = np.take_along_axis(terms.rises(moves), moves.clip(0)[..., None], 2)[..., 0]
    assert (rises * (moves != SKIP)).sum(1) == pytest.approx(terms.coverage(moves))
    assert (moves != terms.plain_moves(None, Greedy())).any()


def test_users_follow_the_order_of_their_arrivals(real_data):
    terms = PaperTerms(MovieLens(real_data, w_max=5, orders_of=0, test_size=3))
    assert (terms.weights[terms.users] == terms.instances.edges.dense(10)).all()
    assert (terms.coverage(terms.moves(None, Greedy())) > 0).all()
