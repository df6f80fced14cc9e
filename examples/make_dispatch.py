"""Write the example with events: 30 invented days of repair jobs, round the clock, for three technicians."""

import csv
import datetime
from pathlib import Path

import numpy as np

TECHNICIANS = ["north", "centre", "south"]  # in the order in which their districts lie
FIRST_DAY = datetime.datetime(2026, 3, 2)
DAYS = 30
JOBS_IN_A_DAY = 24
HEADER = ["arrival", "time", "item", "weight", "duration", "nearness", "contract", "called_off", "took"]


def rows_of_a_job(number: int, time: datetime.datetime, rng: np.random.Generator) -> list[list[object]]:
    """The firm's rule sends the nearest technician who is free. Durations are in minutes."""
    district = rng.integers(len(TECHNICIANS))
    work = 30 * int(rng.integers(2, 9))
    fee = round(work * rng.uniform(0.3, 1.5))
    contract = "yes" if rng.random() < 0.1 else "no"
    called_off = time + datetime.timedelta(minutes=int(rng.integers(5, 40))) if rng.random() < 0.1 else None
    pace = rng.uniform(0.7, 1.3)
    came, cancelled = (f"{own:%Y-%m-%d %H:%M}" if own else "" for own in (time, called_off))
    rows = []
    for position, name in enumerate(TECHNICIANS):
        distance = abs(position - district)
        planned = work + 30 * distance
        edge = [name, fee - 5 * distance, planned, 3 - distance]
        rows.append([f"j{number}", came, *edge, contract, cancelled, round(planned * pace)])
    return rows


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    folder = Path(__file__).parent / "dispatch"
    folder.mkdir(exist_ok=True)
    minutes = np.sort(rng.choice(DAYS * 24 * 60, DAYS * JOBS_IN_A_DAY, replace=False))
    with (folder / "log.csv").open("w", newline="") as file:
        log = csv.writer(file, lineterminator="\n")
        log.writerow(HEADER)
        for number, minute in enumerate(minutes.tolist()):
            log.writerows(rows_of_a_job(number, FIRST_DAY + datetime.timedelta(minutes=minute), rng))
    limits = "".join(f"{name},1,360,60\n" for name in TECHNICIANS)
    (folder / "items.csv").write_text(f"item,capacity,w_max,d_min\n{limits}")
