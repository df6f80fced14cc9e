"""Six real graphs, on which algorithms for stochastic matching have been compared."""

from typing import Any

import numpy as np

from lomar.data.built import BuiltLog, Day, Items
from lomar.data.download import GITHUB, Source, checksums
from lomar.errors import one_of, whole
from lomar.matching import Edges

FILES = {
    "caltech": "socfb-Caltech36",
    "reed": "socfb-Reed98",
    "ce-gn": "bio-CE-GN",
    "ce-pg": "bio-CE-PG",
    "beause": "econ-beause",
    "mbeaflw": "econ-mbeaflw",
}
NETWORKS = {
    graph: Source(
        checksums(f"graphs/{file}"),
        "The graph is from the Network Data Repository (Rossi and Ahmed, 2015), which asks for credit.",
        f"{GITHUB}/tjlujianqiao/stochastic_matching_library/27ebaff/real_world",
        lambda name: f"{name.stem}/{name.name}",
    )
    for graph, file in FILES.items()
}


class Network(BuiltLog):
    """Each of n nodes is an item with one place. A day has n arrivals, each with the edges of a random node."""

    def __init__(
        self,
        data_dir: str | None = None,
        graph: str = "caltech",
        days: int = 200,
        layout_seed: int = 1,
        **settings: Any,
    ) -> None:
        (path,) = NETWORKS[one_of("dataset.graph", graph, tuple(NETWORKS))].fetch(data_dir)
        lines = path.read_text().splitlines()
        nodes = int(lines[1].split()[-1])
        pairs = np.loadtxt(lines[2:], int, usecols=(0, 1)) - 1
        node, neighbour = np.unique(pairs, axis=0).T
        kinds = Edges.of([nodes], node, neighbour, np.ones(len(node)))
        rng = np.random.default_rng(whole("dataset.layout_seed", layout_seed, 0))
        times = np.arange(nodes) / nodes
        drawn = (rng.integers(nodes, size=nodes) for _ in range(whole("dataset.days", days, 3, 10**4)))
        items = Items([f"node{number + 1}" for number in range(nodes)], np.ones(nodes), 1.0)
        super().__init__(items, [Day(kinds.arrivals(own, [nodes]), times) for own in drawn], **settings)
