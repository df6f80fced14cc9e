import numpy as np
import pytest
from support import TINY, evaluated, metrics, run

from lomar.data.base import Stream
from lomar.data.graphs import GMission, MixedGMission, MovieLens
from lomar.data.synthetic import BarabasiAlbert, ErdosRenyi, Spatial, Triangular
from lomar.data.tables import write_table


@pytest.mark.parametrize("make", [Spatial, ErdosRenyi, BarabasiAlbert, Triangular])
def test_streams_repeat_and_never_overlap(make):
    dataset = make(w_max=1, test_seed=0)
    streams = [dataset.train(Stream.TRAIN.rng(0), 20), dataset.validation(range(20)), dataset.test(range(20))]
    assert len({weights.numpy().tobytes() for stream in streams for weights in stream.weights}) == 60
    assert dataset.test([7]).weights[0].equal(streams[2].weights[7])


def test_shapes_of_the_generated_graphs():
    edges = {make: make().test(range(200)).weights.numpy() > 0 for make in (ErdosRenyi, BarabasiAlbert, Triangular)}
    assert edges[ErdosRenyi].mean() == pytest.approx(0.2, abs=0.01)
    assert edges[BarabasiAlbert].sum(2).mean() == pytest.approx(3, abs=0.1)
    assert edges[BarabasiAlbert].sum(1).std() > 2 * edges[ErdosRenyi].sum(1).std()
    assert (edges[Triangular][:, 1:] <= edges[Triangular][:, :-1]).all()
    assert edges[Triangular][0].sum(1)[[0, -1]].tolist() == [10, 1]


def test_random_orders_shuffle_one_instance():
    original, shuffled = Spatial().test([3]).weights[0], Spatial(orders_of=3).test(range(2)).weights
    assert sorted(shuffled[0].tolist()) == sorted(shuffled[1].tolist()) == sorted(original.tolist())
    assert not shuffled[0].equal(shuffled[1])


LARGE = ("dataset=gmission", "dataset.n_items=100", "dataset.n_arrivals=100")
FREE = ("dataset=movielens", "dataset.n_items=5", "disposal=free")


@pytest.mark.parametrize(
    ("setting", "expert", "opt", "avg", "cr"),
    [
        (["dataset=movielens"], "greedy", 13.2193, 11.0039, 0.7208),
        (["dataset=movielens"], "skip_greedy", 13.2193, 10.9763, None),
        (["dataset=gmission"], "greedy", 6.4827, 4.5138, 0.4711),
        (["dataset=gmission"], "skip_greedy", 6.4827, 4.4162, None),
        (LARGE, "greedy", 46.1700, 40.8889, 0.8215),
        (LARGE, "skip_greedy", 46.1700, 30.2631, None),
        (FREE, "greedy", 5.8347, 5.8066, 0.9734),
        (FREE, "heaviest", 5.8347, 4.3715, 0.6784),
    ],
)
def test_known_answers(real_data, setting, expert, opt, avg, cr):
    found = evaluated(*setting, f"expert={expert}")
    assert (found["opt"]["avg"], found["expert"]["avg"]) == pytest.approx((opt, avg), abs=1e-4)
    assert cr is None or found["expert"]["cr"] == pytest.approx(cr, abs=1e-4)


@pytest.mark.parametrize(("make", "total"), [(MovieLens, 657439.74), (GMission, 40097.64)])
def test_the_papers_very_instances(real_data, make, total):
    assert make().test(range(1000)).weights.sum() == pytest.approx(total, abs=0.01)


def test_gmission_as_a_table_gives_its_known_answers(real_data):
    dataset = GMission()
    write_table("gmission.csv", dataset.test(range(1000)).weights.numpy(), dataset.item_names())
    table, drawn = evaluated("dataset=table", "dataset.path=gmission.csv"), evaluated("dataset=gmission")
    assert (table["opt"], table["expert"]) == (drawn["opt"], drawn["expert"])
    found = evaluated("dataset=table", "dataset.path=gmission.csv", "expert=skip_greedy")
    assert found["expert"]["avg"] == pytest.approx(4.4162, abs=1e-4)


def test_transfer_trains_on_small_graphs_only(real_data):
    dataset = MixedGMission(n_items=100, n_arrivals=100)
    sizes = np.array([dataset.train(Stream.TRAIN.rng(step), 1).weights.shape[2] for step in range(50)])
    assert sizes.min() < sizes.max() <= 30 == dataset.validation([0]).weights.shape[2]
    small = [override for override in TINY if not override.startswith("dataset.n_")]
    run("train", "experiment=transfer", *small, "hydra.run.dir=run")
    assert metrics("run")["size"] == [100, 100]
