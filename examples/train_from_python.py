"""Train on a frame, test the model under other promises, and serve it: python examples/train_from_python.py"""

from pathlib import Path

import pandas as pd

import lomar

here = Path(__file__).parent
log = pd.read_csv(here / "log.csv", dtype={"item": str})

run = lomar.train(log, items=here / "items.csv", out="outputs/from-python", rho=0.8, max_steps=100)
print(run)

for test in lomar.evaluate(run, rho=[0.5, 0.9], out="outputs/from-python-tests", verbose=False):
    print(f"At rho {test.metrics['rho']}, a day earns {test.metrics['test']['lomar']['avg']:.1f}.")

decision = run.matcher().step({"north": 52.0, "east": 31.5})
print(f"The job goes to {decision.name}, as the {decision.source} decided.")
