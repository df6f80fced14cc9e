"""Display ads from models that were fitted to seven publishers' traffic; and search ads with budgets."""

import csv
import re
from typing import Any, NamedTuple

import numpy as np

from lomar.data.built import BuiltLog, Day, Items
from lomar.data.download import GITHUB, Source, checksums
from lomar.errors import InputError, whole

PUBLISHERS = [
    Source(
        checksums(f"adx/pub{publisher}-"),
        "The publishers' models are from Balseiro, Feldman, Mirrokni and Muthukrishnan (2014). They give no licence.",
        f"{GITHUB}/haihaolu/online_dual_mirror_descent/07f7288/adx-alloc-data-2014",
        lambda name: name.name,
    )
    for publisher in range(1, 8)
]
ADWORDS = Source(
    checksums("adwords/"),
    "The bids and queries are those of a course exercise, which gives no licence.",
    f"{GITHUB}/parikhs97/AdWords-Placement-Problem/198cf82824fa6cf3af487e971ef815b6b9970a06",
    lambda name: name.name,
)
LIGHTEST, HEAVIEST = 0.001, 20.0  # in mean weights


class Audience(NamedTuple):
    """A type of impression. The logs of its weights are jointly normal."""

    share: float
    advertisers: np.ndarray
    mean: np.ndarray
    covariance: np.ndarray

    @classmethod
    def read(cls, line: str) -> "Audience":
        fields = dict(re.findall(r"(\w+): \[?([^:\]]+)(?:\]| |$)", line))
        advertisers, mean, triangle = (
            np.array(fields[key].split(","), float) for key in ("advertisers", "mean", "cov")
        )
        covariance = np.zeros((len(mean), len(mean)))
        (rows, columns) = np.tril_indices(len(mean))
        covariance[rows, columns] = covariance[columns, rows] = triangle
        return cls(float(fields["prob"]), advertisers, mean, covariance)


class Adx(BuiltLog):
    """Each advertiser has a contract for its share of a day's `n_arrivals`, which come evenly over 24 hours."""

    def __init__(
        self,
        data_dir: str | None = None,
        publisher: int = 7,
        n_arrivals: int = 10_000,
        days: int = 40,
        layout_seed: int = 0,
        **settings: Any,
    ) -> None:
        contracts, types = PUBLISHERS[whole("dataset.publisher", publisher, 1, len(PUBLISHERS)) - 1].fetch(data_dir)
        size = whole("dataset.n_arrivals", n_arrivals, 1, 10**6)
        days = whole("dataset.days", days, 3, 10**4)
        advertisers, bought = np.loadtxt(contracts, usecols=(1, 3), unpack=True)
        audiences = [Audience.read(line) for line in types.read_text().splitlines() if line.strip()]
        shares = np.array([audience.share for audience in audiences])
        shares /= shares.sum()
        unit = shares @ [np.exp(own.mean + own.covariance.diagonal() / 2).mean() for own in audiences]
        place = {advertiser: item for item, advertiser in enumerate(advertisers)}
        laws = [
            ([place[number] for number in own.advertisers], own.mean, np.linalg.cholesky(own.covariance).T)
            for own in audiences
        ]
        rng = np.random.default_rng(whole("dataset.layout_seed", layout_seed, 0))

        def day() -> Day:
            weights = np.zeros((size, len(advertisers)))
            counts = rng.multinomial(size, shares)
            for (items, mean, mixing), rows in zip(
                laws, np.split(rng.permutation(size), counts.cumsum()), strict=False
            ):
                drawn = np.exp(mean + rng.normal(size=(len(rows), len(items))) @ mixing) / unit
                weights[rows[:, None], items] = drawn.clip(LIGHTEST, HEAVIEST)
            return Day.of(weights, np.sort(rng.uniform(0, 24, size)))

        items = Items([f"advertiser{number:.0f}" for number in advertisers], np.floor(bought * size).clip(1), HEAVIEST)
        super().__init__(items, [day() for _ in range(days)], **settings)


class AdWords(BuiltLog):
    """The queries are cut into `days` of equal length, among which each budget is divided."""

    def __init__(self, data_dir: str | None = None, days: int = 20, budgets: bool = False, **settings: Any) -> None:
        if not budgets:
            raise InputError("The capacities of dataset=adwords are money, so it needs disposal=budget.")
        bidders, queries = (path.read_text().splitlines() for path in ADWORDS.fetch(data_dir))
        _, *rows = csv.reader(bidders)
        money = np.array([budget for *_, budget in rows if budget], float)
        bids = {keyword: np.zeros(len(money)) for _, keyword, *_ in rows}
        for advertiser, keyword, bid, _ in rows:
            bids[keyword][int(advertiser)] = bid
        weights = np.array([bids[query] for query in queries])
        parts = np.array_split(weights, whole("dataset.days", days, 1, len(queries)))
        items = Items([f"advertiser{number}" for number in range(len(money))], money / days, weights.max())
        super().__init__(items, [Day.of(part, np.arange(len(part))) for part in parts], budgets=True, **settings)
