"""Times that lie far from all the others of their episode, as a mistyped one does."""

import numpy as np

FAR = 10  # times as long as a usual episode


def strays(episodes: list[np.ndarray], usual_length: float) -> list[np.ndarray]:
    """Which times of each episode are strays. NaN is no time, and `usual_length` is 0 if it is not known."""
    apart = [
        np.abs(own - np.nanquantile(own, 0.5, method="lower")) if np.isfinite(own).any() else own for own in episodes
    ]
    known = np.concatenate(apart)
    known = known[known > 0]
    reach = FAR * max(usual_length, 4 * float(np.median(known))) if len(known) else np.inf
    return [own > reach for own in apart]


def filled(times: np.ndarray) -> np.ndarray:
    """With the time before it in place of each NaN; at the start, the one after."""
    known = ~np.isnan(times)
    return times[np.maximum.accumulate(np.where(known, np.arange(len(times)), known.argmax()))]
