"""The tensor engine. Shapes are written with B for episodes, T for arrivals and U for items."""
