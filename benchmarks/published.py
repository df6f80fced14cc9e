"""Published figures: those of Li, Yang and Ren (ICML 2023), those on six real graphs, and those on airline networks.

A pair is AVG and CR; a model trained at rho 0 is DRL.
"""

from typing import NamedTuple

Pair = tuple[float, float]
Table = dict[float, dict[float, Pair]]  # by testing rho, and then by training rho


def _table(drl: Pair, rows: dict[float, list[Pair]]) -> Table:
    return {0.0: {0.0: drl}} | {tested: dict(zip([0.0, *rows], row, strict=True)) for tested, row in rows.items()}


TABLE_1 = _table(
    (12.909, 0.544),
    {
        0.4: [(12.315, 0.800), (12.364, 0.819), (12.288, 0.804), (12.284, 0.804)],
        0.6: [(11.919, 0.787), (11.982, 0.807), (11.990, 0.807), (11.989, 0.800)],
        0.8: [(11.524, 0.773), (11.538, 0.766), (11.543, 0.762), (11.561, 0.765)],
    },
)
TABLE_4 = _table(
    (5.819, 0.604),
    {
        0.4: [(5.553, 0.599), (5.573, 0.598), (5.553, 0.598), (5.523, 0.598), (5.535, 0.598)],
        0.6: [(5.389, 0.591), (5.429, 0.619), (5.420, 0.619), (5.403, 0.623), (5.402, 0.623)],
        0.8: [(5.102, 0.543), (5.115, 0.543), (5.111, 0.523), (5.110, 0.521), (5.107, 0.521)],
        0.9: [(4.836, 0.495), (4.836, 0.495), (4.839, 0.495), (4.839, 0.540), (4.839, 0.540)],
    },
)
TABLE_5 = _table(
    (32.938, 0.576),
    {
        0.4: [(33.580, 0.604), (37.030, 0.707), (38.199, 0.750), (38.324, 0.750), (38.538, 0.766)],
        0.6: [(34.973, 0.680), (37.490, 0.731), (38.518, 0.762), (38.505, 0.756), (38.727, 0.767)],
        0.8: [(37.939, 0.758), (38.866, 0.775), (39.502, 0.782), (39.385, 0.794), (39.552, 0.781)],
        0.9: [(39.772, 0.794), (40.057, 0.803), (40.377, 0.806), (40.239, 0.812), (40.332, 0.798)],
    },
)
DIAGONAL = {
    name: {rho: row[rho] for rho, row in table.items()}
    for name, table in (("movielens", TABLE_1), ("gmission", TABLE_4))
}
GREEDY = {"movielens": (11.000, 0.723), "gmission": (4.508, 0.432)}

# These two have DRL, LOMAR at each rho, and then the expert. Table 2 has the mean ratio to OPT and its deviation.
RHOS = (0.0, 0.2, 0.4, 0.6, 0.8)
TABLE_2 = [(0.979, 0.007), (0.969, 0.008), (0.943, 0.008), (0.910, 0.009), (0.880, 0.008), (0.846, 0.008)]
TABLE_3 = [(8.172, 0.623), (7.764, 0.738), (7.712, 0.738), (7.298, 0.738), (7.256, 0.729), (6.932, 0.678)]


class OnAGraph(NamedTuple):
    """Shares of OPT, from github.com/tjlujianqiao/stochastic_matching_library at 27ebaff."""

    ranking: float
    best: float  # of its 15 algorithms


GRAPHS = {
    "caltech": OnAGraph(0.859, 0.928),
    "reed": OnAGraph(0.859, 0.925),
    "ce-gn": OnAGraph(0.934, 0.957),
    "ce-pg": OnAGraph(0.944, 0.961),
    "beause": OnAGraph(0.937, 0.959),
    "mbeaflw": OnAGraph(0.966, 0.975),
}


class OnANetwork(NamedTuple):
    """Mean revenues from Topaloglu (2009), and from Shao's rerun at github.com/Steve-Shao/LagrangianRelaxationNRM."""

    bound: int  # by Lagrangian relaxation
    deterministic: int  # the policy of the deterministic linear programme
    randomised: int
    lagrangian: int
    rerun: int  # the same policy, on more samples


AIRLINES = {
    "rm_200_4_1.0_4.0": OnANetwork(20439, 19367, 19634, 20018, 20049),
    "rm_200_4_1.0_8.0": OnANetwork(33305, 30713, 31671, 32626, 32821),
    "rm_200_4_1.2_4.0": OnANetwork(18938, 17082, 17643, 18374, 18510),
    "rm_200_4_1.2_8.0": OnANetwork(31737, 27238, 29413, 30852, 31271),
    "rm_200_4_1.6_4.0": OnANetwork(16600, 14251, 15444, 15981, 16186),
    "rm_200_4_1.6_8.0": OnANetwork(29413, 23573, 27204, 28381, 28978),
    "rm_200_5_1.0_4.0": OnANetwork(21298, 20143, 20708, 21181, 20973),
    "rm_200_5_1.0_8.0": OnANetwork(34393, 31881, 33368, 34271, 34068),
    "rm_200_5_1.2_4.0": OnANetwork(20184, 18619, 19253, 19818, 19677),
    "rm_200_5_1.2_8.0": OnANetwork(33165, 29567, 31551, 32766, 32620),
    "rm_200_5_1.6_4.0": OnANetwork(17704, 15432, 16592, 17318, 17218),
    "rm_200_5_1.6_8.0": OnANetwork(30594, 24998, 28628, 30107, 29980),
    "rm_200_6_1.0_4.0": OnANetwork(21128, 19789, 20195, 20709, 20729),
    "rm_200_6_1.0_8.0": OnANetwork(34178, 31084, 32421, 33466, 33664),
    "rm_200_6_1.2_4.0": OnANetwork(19649, 18063, 18451, 19133, 19165),
    "rm_200_6_1.2_8.0": OnANetwork(32566, 28662, 30386, 31808, 31993),
    "rm_200_6_1.6_4.0": OnANetwork(17304, 15250, 16045, 16769, 16837),
    "rm_200_6_1.6_8.0": OnANetwork(30170, 24920, 27792, 29320, 29599),
    "rm_200_8_1.0_4.0": OnANetwork(18975, 17245, 17650, 18217, 18268),
    "rm_200_8_1.0_8.0": OnANetwork(30490, 26973, 28288, 29453, 29716),
    "rm_200_8_1.2_4.0": OnANetwork(17472, 15615, 16036, 16941, 16915),
    "rm_200_8_1.2_8.0": OnANetwork(28908, 24564, 26399, 28130, 28236),
    "rm_200_8_1.6_4.0": OnANetwork(15295, 13335, 13919, 14720, 14764),
    "rm_200_8_1.6_8.0": OnANetwork(26661, 21584, 24173, 25701, 25988),
}
