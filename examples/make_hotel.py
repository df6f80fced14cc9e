"""Write the example of a hotel's own file: 40 invented weeks of requests for single and double rooms."""

from pathlib import Path

import numpy as np

OPENS = np.datetime64("2026-01-05")  # a Monday
RATES = {"single": 70, "double": 110}  # for a night that is booked at the last moment; early bookings pay less
REQUESTS = 1000
NIGHTS = 280

if __name__ == "__main__":
    rng = np.random.default_rng(0)
    rows = []
    for _ in range(REQUESTS):
        kind = str(rng.choice(list(RATES)))
        first_night = OPENS + rng.integers(NIGHTS)
        lead = int(rng.integers(60))
        rate = round(RATES[kind] * (1 - lead / 100) * rng.uniform(0.8, 1.4))
        rows.append(f"{first_night - lead},{kind},{first_night},{min(rng.geometric(0.4), 7)},{rate}\n")
    folder = Path(__file__).parent / "hotel"
    folder.mkdir(exist_ok=True)
    (folder / "bookings.csv").write_text("booked,room_type,first_night,nights,rate\n" + "".join(sorted(rows)))
