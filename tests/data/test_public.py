"""The logs that are made from public files, against known answers."""

import re

import pytest
from published import GRAPHS
from support import score_expert

from lomar.data.public.advertising import PUBLISHERS, AdWords, Adx, Audience
from lomar.data.public.airlines import NAMES, Airline
from lomar.data.public.hotels import Hotel, Nights, Stays
from lomar.data.public.networks import Network
from lomar.data.public.taxi import Minutes, Taxi
from lomar.engines import COMPILED
from lomar.errors import LomarError
from lomar.experts import Greedy, Ranking
from lomar.matching import Promise
from lomar.modes import optimum


def figures_of(dataset, expert):
    """The mean of OPT on the test days, and the expert's share of it."""
    days = dataset.test(range(dataset.test_size))
    best = optimum(days).mean()
    return best, score_expert(expert, Promise(0), days, COMPILED).mean() / best


@pytest.mark.parametrize(
    ("kind", "settings", "best", "greedy"),
    [
        (Taxi, {}, 4565.29, 0.671),
        pytest.param(Taxi, {"returning": True}, 3073.40, 0.732, marks=pytest.mark.slow),
        (Hotel, {"hotel": "resort"}, 2906.82, 0.843),
        (Hotel, {"hotel": "city"}, 1652.75, 0.848),
        (Stays, {}, 172219.20, 0.760),
        (Nights, {}, 127985.25, 0.7326),
        pytest.param(Minutes, {}, 1244.52, 0.8778, marks=pytest.mark.slow),
    ],
)
def test_trips_and_bookings(real_data, kind, settings, best, greedy):
    found, share = figures_of(kind(real_data, **settings), Greedy())
    assert found == pytest.approx(best, abs=0.01)
    assert share == pytest.approx(greedy, abs=0.008)  # ties move it


@pytest.mark.parametrize(
    ("graph", "best"), list(zip(GRAPHS, [621.77, 785.50, 1463.90, 1008.67, 445.23, 440.10], strict=True))
)
def test_ranking_earns_its_published_share_of_each_graph(real_data, graph, best):
    found, share = figures_of(Network(real_data, graph), Ranking())
    assert found == pytest.approx(best, abs=0.01)
    assert share == pytest.approx(GRAPHS[graph].ranking, abs=0.005)


def test_the_airline_networks_have_the_load_and_the_fares_that_their_names_give(real_data):
    for name in NAMES:
        spokes, load, ratio = map(float, name.split("_")[2:])
        airline = Airline(real_data, name, days=20)
        problem = airline.problem
        assert (problem.n_items, problem.n_choices) == (2 * spokes, 2 * spokes * (spokes + 1))
        assert problem.bundles.places[airline.edges.item].sum() / 20 / problem.total_capacity == pytest.approx(
            load, rel=0.03
        )
        assert problem.w_max[1::2] == pytest.approx(ratio * problem.w_max[::2])


def test_an_audience_is_read_column_by_column():
    audience = Audience.read("type: 3 prob: 0.25 advertisers: [2, 5, 7] mean: [1, 2, 3e-1] cov: [4, 1, 5, 0, 2, 6]")
    assert (audience.share, audience.advertisers.tolist(), audience.mean.tolist()) == (0.25, [2, 5, 7], [1, 2, 0.3])
    assert audience.covariance.tolist() == [[4, 1, 0], [1, 5, 2], [0, 2, 6]]


def test_the_publishers_have_their_advertisers(real_data):
    sizes = [Adx(real_data, number + 1, 200, 3).n_items for number in range(len(PUBLISHERS))]
    assert sizes == [6, 12, 17, 17, 29, 98, 101]
    best, share = figures_of(
        Adx(real_data, days=10, test_all=True), Greedy()
    )  # the known answers are for six other days, whose OPT varies by 3%
    assert (best, share) == pytest.approx((2981.0, 0.583), rel=0.04)


def test_adwords_divides_its_budgets_among_the_days(real_data):
    whole, cut = (AdWords(real_data, days, budgets=True, test_all=True) for days in (1, 20))
    assert cut.problem.capacity * 20 == pytest.approx(whole.problem.capacity)
    assert cut.edges.lengths.sum() == 23_945
    with pytest.raises(ValueError, match="needs disposal=budget"):
        AdWords(real_data)


def test_a_failed_download_names_a_few_of_many_files(tmp_path):
    with pytest.raises(LomarError, match=re.escape("Put taxi/graph.csv from") + ".*242 more"):
        Taxi(tmp_path)
