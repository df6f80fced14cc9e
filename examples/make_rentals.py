"""Write the example in which places come back: 30 invented days on which three depots rent out cars by the hour."""

from pathlib import Path

from lomar.data.traffic import Rentals

DEPOTS = {"north": 2, "centre": 3, "south": 2}  # the cars of each

if __name__ == "__main__":
    edges, folder = Rentals(3, 50, 2, days=30).table.edges, Path(__file__).parent / "rentals"
    folder.mkdir(exist_ok=True)
    days = [day for day, length in enumerate(edges.lengths, 1) for _ in range(length)]
    rows = (
        f"d{days[arrival]},r{arrival},{edges.time[arrival]:.2f},{list(DEPOTS)[item]},{weight:g},{hours:g}\n"
        for arrival, item, weight, hours in zip(edges.arrival, edges.item, edges.weight, edges.duration, strict=True)
    )
    (folder / "log.csv").write_text("episode,arrival,time,item,weight,duration\n" + "".join(rows))
    limits = "".join(f"{depot},{cars},{Rentals.W_MAX:g},{Rentals.D_MIN:g}\n" for depot, cars in DEPOTS.items())
    (folder / "items.csv").write_text(f"item,capacity,w_max,d_min\n{limits}")
