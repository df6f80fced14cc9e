"""All settings as typed, frozen records. A config is checked here, once; no code below indexes one by name.

Nothing here looks at the machine, so the settings of a stored model can be read anywhere.
"""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from lomar.errors import flag, number, one_of, refuse, whole
from lomar.matching import Promise
from lomar.settings.parts import Part, build_record

AUTO: Any = "auto"  # left to the data or to the machine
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
class Objective:
    """The expected reward in the policy's units, plus a bonus for entropy."""

    rollouts: int = 8  # of each instance; the others' mean reward is each one's baseline
    entropy: float = 0.0  # the bonus at the first step; it falls to 0 by the last
    tail: float = 0.0  # above 0, a ratio r to the optimum counts as -exp(tail * (1 - r)): poor ones weigh more
    hindsight: bool = AUTO  # judge each move by `lomar.engines.compiled.hindsight`, not by its episode's reward
    shifted: float = 0.0  # the share of steps whose days, if long, are shifted at random

    def __post_init__(self) -> None:
        object.__setattr__(self, "rollouts", whole("objective.rollouts", self.rollouts))
        number("objective.entropy", self.entropy)
        number("objective.shifted", self.shifted, 0, 1)
        number("objective.tail", self.tail, 0, 30)
        if self.hindsight != AUTO and not isinstance(self.hindsight, bool):
            refuse("objective.hindsight", self.hindsight, "true, false or auto")

    def instances_for(self, episodes: int) -> int:
        return episodes if self.hindsight is True else max(1, episodes // self.rollouts)


@dataclass(frozen=True)
class Optimizer:
    """Adam, warmed up and then decayed along a cosine."""

    lr: float
    warmup_steps: int
    clip: float  # the largest gradient norm

    def __post_init__(self) -> None:
        number("optimizer.lr", self.lr, above=True)
        whole("optimizer.warmup_steps", self.warmup_steps, 0)
        number("optimizer.clip", self.clip, above=True)


@dataclass(frozen=True)
class TrainingSettings:
    """The three counts may be AUTO, until `lomar.training.planning.planned` has seen the data."""

    policy: Part
    temperature: Part
    seed: int
    batch_size: int
    max_steps: int
    validate_every: int
    select: str  # the validation figure by which the best model is picked
    objective: Objective
    optimizer: Optimizer
    may_end_early: bool = False  # as `max_steps` was left at AUTO


@dataclass(frozen=True)
class Destination:
    """The `logger` group. `history.csv` is written whichever it names."""

    name: str
    project: str | None = None
    entity: str | None = None
    group: str | None = None
    run_name: str | None = None

    def __post_init__(self) -> None:
        one_of("logger", self.name, ("wandb", "csv"))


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
        trainer = build_record("trainer", config["trainer"], _Trainer)
        seed = whole("seed", config["seed"], 0, 2**32 - 1)
        tests = _further_tests(config) if with_further_tests else {}
        return cls(
            trial=_trial(config, seed),
            training=_training(config, trainer, seed),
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
    """The `trainer` group as it is written, unchecked."""

    accelerator: Any
    devices: Any
    num_nodes: Any
    precision: Any
    threads: Any
    max_steps: Any
    validate_every: Any
    strategy: Any = "auto"  # accepted, but without effect: DDP follows from the number of devices


def _count_or_auto(key: str, value: Any) -> int:
    return AUTO if value == AUTO else whole(key, value)


def _hardware(trainer: _Trainer) -> Hardware:
    one_of("trainer.strategy", trainer.strategy, ("auto", "ddp"))
    return Hardware(
        accelerator=one_of("trainer.accelerator", trainer.accelerator, ("auto", "cpu", "gpu", "cuda")),
        devices=_count_or_auto("trainer.devices", trainer.devices),
        num_nodes=whole("trainer.num_nodes", trainer.num_nodes),
        precision=one_of("trainer.precision", str(trainer.precision), ("32", "32-true", "bf16-mixed")),
        threads=_count_or_auto("trainer.threads", trainer.threads),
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


def _training(config: Mapping[str, Any], trainer: _Trainer, seed: int) -> TrainingSettings:
    return TrainingSettings(
        policy=Part.of("policy", config["policy"]),
        temperature=Part.of("temperature", config["temperature"]),
        seed=seed,
        batch_size=_count_or_auto("batch_size", config["batch_size"]),
        max_steps=_count_or_auto("trainer.max_steps", trainer.max_steps),
        validate_every=_count_or_auto("trainer.validate_every", trainer.validate_every),
        select=one_of("select", config["select"], ("avg", "p99", "cr")),
        objective=build_record("objective", config["objective"], Objective),
        optimizer=build_record("optimizer", config["optimizer"], Optimizer),
        may_end_early=trainer.max_steps == AUTO,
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
