"""Write the log of the example with bundles: 40 invented departures of two flights that connect."""

from pathlib import Path

import numpy as np

FARES = {"AMS-FRA": 100, "FRA-VIE": 120, "AMS-VIE": 170, "AMS-VIE for two": 320}  # the dearest of each
REQUESTS = 24  # for a departure

if __name__ == "__main__":
    rng = np.random.default_rng(0)
    rows = ["episode,arrival,item,weight\n"]
    for day in range(1, 41):
        for arrival in range(1, REQUESTS + 1):
            ticket = str(rng.choice(list(FARES)))
            share = 1.0 if rng.random() < arrival / REQUESTS else 0.4  # cheap fares come early
            rows.append(f"d{day},r{arrival},{ticket},{share * FARES[ticket]:g}\n")
    (Path(__file__).parent / "flights" / "log.csv").write_text("".join(rows))
