"""The figures that describe one algorithm's rewards over a set of instances."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

TAILS = (90, 95, 99)
ORDERS_IN_A_ROUND = 100  # the paper's Table 2 averages 100 arrival orders, many times over
INSTANCES_IN_A_SAMPLE = 1000  # the size of the paper's test sets


def ratios(reward: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """reward / reference, and 1 where the reference earned nothing. An unknown reference is NaN."""
    return np.divide(reward, reference, out=np.ones(np.broadcast(reward, reference).shape), where=reference != 0)


def reached_by(values: np.ndarray, percent: int) -> float:
    """The largest value that at least `percent` percent of `values` reach."""
    return float(np.sort(values)[len(values) * (100 - percent) // 100])


def _standard_error(values: np.ndarray, pool: Mapping[str, int] | None) -> tuple[float, int]:
    """Of the mean, and its degrees of freedom.

    Episodes of `pool["length"]` that are drawn from the same `pool["arrivals"]` tell no more than those arrivals do.
    """
    freedom = len(values) - 1
    share_of_variance = 1 / len(values)  # that the mean has of a single value's
    if pool:
        others = max(1, pool["arrivals"] - 1)
        freedom = min(freedom, others)
        share_of_variance += pool["length"] / others
    return float(values.std(ddof=1) * share_of_variance**0.5), freedom


def half_interval(values: np.ndarray, pool: Mapping[str, int] | None = None) -> float:
    """Half the width of the 95% confidence interval of the mean (Student's t); 0 for a single value."""
    if len(values) == 1:
        return 0.0
    error, freedom = _standard_error(values, pool)
    return float(special.stdtrit(freedom, 0.975) * error)


def paired_p_value(differences: np.ndarray, pool: Mapping[str, int] | None = None) -> float:
    """Of the two-sided t-test that two or more `differences` have a mean of 0."""
    error, freedom = _standard_error(differences, pool)
    if not error:
        return 0.0 if differences.any() else 1.0
    return float(2 * special.stdtr(freedom, -abs(differences.mean()) / error))


def summarise(
    reward: np.ndarray, best: np.ndarray, expert_reward: np.ndarray, pool: Mapping[str, int] | None = None
) -> dict[str, Any]:
    to_best = ratios(reward, best)
    to_expert = ratios(reward, expert_reward)[expert_reward > 0]
    return {
        "avg": float(reward.mean()),
        "ci95": half_interval(reward, pool),
        "cr": float(to_best.min()),
        "tail": {f"p{percent}": reached_by(to_best, percent) for percent in TAILS},
        "worst_vs_expert": float(to_expert.min()) if len(to_expert) else 1.0,
    }


def over_orders(reward: np.ndarray, best: np.ndarray) -> dict[str, float]:
    """The mean ratio to the optimum, and its standard deviation between rounds of arrival orders."""
    to_best = ratios(reward, best)
    rounds = np.array_split(to_best, max(1, len(to_best) // ORDERS_IN_A_ROUND))
    return {"mean": float(to_best.mean()), "std": float(np.std([part.mean() for part in rounds]))}


def over_samples(reward: np.ndarray, best: np.ndarray) -> dict[str, float] | None:
    """How AVG and CR vary between test sets of the paper's size, if the instances make several whole ones."""
    count, rest = divmod(len(reward), INSTANCES_IN_A_SAMPLE)
    if count < 2 or rest:
        return None
    avg = reward.reshape(count, -1).mean(1)
    cr = ratios(reward, best).reshape(count, -1).min(1)
    return {"count": count, "avg_std": float(avg.std(ddof=1)), "cr": float(cr.mean()), "cr_std": float(cr.std(ddof=1))}


def flatten(nested: dict[str, Any], separator: str = ".", prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in nested.items():
        name = f"{prefix}{key}"
        flat |= flatten(value, separator, name + separator) if isinstance(value, dict) else {name: value}
    return flat
