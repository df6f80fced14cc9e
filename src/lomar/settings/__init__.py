"""All settings as typed, frozen records. A config is checked here, once; no code below indexes one by name.

Nothing here looks at the machine, so the settings of a stored model can be read anywhere.
"""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from lomar.errors import flag, number, one_of, refuse, whole
from lomar.matching import Promise
from lomar.settings.parts import Part, build_record, split
from lomar.settings.training import AUTO, ObjectiveSettings, OptimizerSettings, TrainingSettings, count_or_auto

ENGINES = ("auto", "compiled", "tensor")
SOLVERS = ("auto", "ortools", "scipy", "gurobi")


@dataclass(frozen=True)
class Hardware:
    accelerator: str
    devices: int  # on each node, or AUTO
    num_nodes: int
    precision: str
    threads: int  # or AUTO

    @property
    def world_size(self) -> int:
        return self.devices * self.num_nodes


@dataclass(frozen=True)
class TrialSettings:
    """What is played, against whom, and under which promise."""

    dataset: Part
    expert: Part
    rho: float | tuple[float, ...]  # several only if a model is just tested
    slack: float
    disposal: str
    carry: float
    credit: float
    seed: int
    engine: str
    solver: str
    data_dir: str | None
    refit: bool = False  # before each test day, to the days before it

    @property
    def promises(self) -> list[Promise]:
        rhos = self.rho if isinstance(self.rho, tuple) else (self.rho,)
        return [Promise(rho, self.slack, self.disposal, self.carry, self.credit) for rho in dict.fromkeys(rhos)]

    @property
    def promise(self) -> Promise:
        """For a job that can have but one."""
        if isinstance(self.rho, tuple):
            refuse("rho", list(self.rho), "a number from 0 to 1")
        return self.promises[0]


@dataclass(frozen=True)
class Destination:
    """The `logger` group. `history.csv` is written whichever it names."""

    name: str
    project: str | None = None
    entity: str | None = None
    group: str | None = None
    run_name: str | None = None

    def __post_init__(self) -> None:
        one_of("logger", self.name, ("wandb", "tensorboard", "csv"))


@dataclass(frozen=True)
class Search:
    """`stress`: hill climbing from test instances. Each round, a chain moves to the worst of its proposals."""

    rounds: int = 100
    chains: int = 8
    proposals: int = 32
    # If set, instances stay near real ones: no new edges, and no weight moves by more than this share of itself.
    radius: float | None = None
    # The expert must keep this share of its reward on the starting instance: a ratio of crumbs says little.
    expert_keeps: float = 0.5
    # Only this many arrivals are changed, from the one at `window_start`. An episode is played up to their end.
    window: int = 500
    window_start: int = 0
    drains: int = 3  # with a bank: the episodes in a row that are attacked once it is full

    def __post_init__(self) -> None:
        limits = {"rounds": 10**6, "chains": 1000, "proposals": 1000, "window": 10**7, "drains": 1000}
        for name, most in limits.items():
            object.__setattr__(self, name, whole(f"stress.{name}", getattr(self, name), 1, most))
        object.__setattr__(self, "window_start", whole("stress.window_start", self.window_start, 0))
        number("stress.expert_keeps", self.expert_keeps, 0, 1)
        if self.radius is not None:
            number("stress.radius", self.radius)


@dataclass(frozen=True)
class Settings:
    """Those of a whole job. Each part of lomar is handed only the record that it needs."""

    trial: TrialSettings
    training: TrainingSettings
    hardware: Hardware
    logger: Destination
    stress: Search
    further_tests: Mapping[str, "Settings"]  # `also_test`: by name, these settings with some changed
    report: bool
    resume: bool
    skip_finished: bool
    stored: Mapping[str, Any]  # the config as it came, only to be written down and compared

    @classmethod
    def of(cls, config: Mapping[str, Any], with_further_tests: bool = True) -> Self:
        ours, lightnings = split("trainer", config["trainer"], _Trainer)
        trainer = _Trainer(**ours)
        seed = whole("seed", config["seed"], 0, 2**32 - 1)
        tests = _further_tests(config) if with_further_tests else {}
        return cls(
            trial=_trial(config, seed),
            training=TrainingSettings.of(config, seed, lightnings),
            hardware=_hardware(trainer),
            logger=build_record("logger", config["logger"], Destination),
            stress=build_record("stress", config.get("stress", {}), Search),
            further_tests={name: cls.of(changed, with_further_tests=False) for name, changed in tests.items()},
            report=flag("report", config["report"]),
            resume=bool(config["resume"]),
            skip_finished=flag("skip_finished", config["skip_finished"]),
            stored=copy.deepcopy(config),
        )


@dataclass(frozen=True)
class _Trainer:
    """lomar's own keys of the `trainer` group as they are written, unchecked. The others are Lightning's."""

    accelerator: Any
    devices: Any
    num_nodes: Any
    precision: Any
    threads: Any
    max_steps: Any
    validate_every: Any
    strategy: Any = "auto"  # accepted, but without effect: DDP follows from the number of devices


def _hardware(trainer: _Trainer) -> Hardware:
    one_of("trainer.strategy", trainer.strategy, ("auto", "ddp"))
    return Hardware(
        accelerator=one_of("trainer.accelerator", trainer.accelerator, ("auto", "cpu", "gpu", "cuda")),
        devices=count_or_auto("trainer.devices", trainer.devices),
        num_nodes=whole("trainer.num_nodes", trainer.num_nodes),
        precision=one_of("trainer.precision", str(trainer.precision), ("32", "32-true", "bf16-mixed")),
        threads=count_or_auto("trainer.threads", trainer.threads),
    )


def _trial(config: Mapping[str, Any], seed: int) -> TrialSettings:
    several = isinstance(config["rho"], list) and bool(config["rho"])
    rhos = config["rho"] if several else [config["rho"]]
    carry = config.get("carry", 0.0)
    credit = config.get("credit", 0.0)
    promises = [Promise(rho, config["slack"], config["disposal"], carry, credit) for rho in rhos]
    first = promises[0]
    return TrialSettings(
        dataset=Part.of("dataset", config["dataset"]),
        expert=Part.of("expert", config["expert"]),
        rho=tuple(promise.rho for promise in promises) if several else first.rho,
        slack=first.slack,
        disposal=first.disposal,
        carry=first.carry,
        credit=first.credit,
        seed=seed,
        engine=one_of("engine", config.get("engine", AUTO), ENGINES),
        solver=one_of("solver", config["solver"], SOLVERS),
        data_dir=config["data_dir"],
        refit=flag("refit", config.get("refit", False)),
    )


def _further_tests(config: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    changeable = {"rho", "slack", "carry", "credit", "dataset"}
    tests = {}
    for name, changes in (config["also_test"] or {}).items():
        if not (str(name).isidentifier() and isinstance(changes, dict) and changes.keys() <= changeable):
            allowed = "a plain name, and a mapping of any of rho, slack, carry, credit and dataset"
            refuse(f"also_test.{name}", changes, allowed)
        tests[name] = {**config, **changes, "dataset": config["dataset"] | changes.get("dataset", {})}
    return tests
