"""The settings of training."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from lomar.errors import flag, number, one_of, refuse, whole
from lomar.settings.parts import Part, split

AUTO: Any = "auto"  # left to the data or to the machine
REINFORCE = {"name": "reinforce", "_target_": "lomar.objectives.Reinforce"}  # the objective of a config that names none
ADAM = {"_target_": "torch.optim.Adam", "betas": (0.9, 0.99), "fused": True}  # likewise the optimiser
EXTRAS = ("callbacks", "scheduler", "module")  # groups that a config has only if the user adds them


def count_or_auto(key: str, value: Any) -> int:
    return AUTO if value == AUTO else whole(key, value)


@dataclass(frozen=True)
class ObjectiveSettings:
    """The keys of `objective` that lomar reads itself. The others are arguments of the objective's class."""

    rollouts: int = 8  # of each instance; the others' mean reward is each one's baseline
    entropy: float = 0.0  # the bonus at the first step; it falls to 0 by the last
    tail: float = 0.0  # as in `Reinforce`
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
class OptimizerSettings:
    """Likewise of `optimizer`."""

    lr: float
    warmup_steps: int  # then the rate decays along a cosine. A `scheduler` takes the place of both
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
    allow_rule: bool  # a classical rule may play in the policy's place
    objective: ObjectiveSettings
    objective_class: Part
    optimizer: OptimizerSettings
    optimizer_class: Part
    # The next two are checked only when training begins, as a stored model must open whatever they hold.
    extras: Mapping[str, Any]  # those of `EXTRAS` that are given
    trainer_arguments: Mapping[str, Any]  # for Lightning's `Trainer`
    may_end_early: bool = False  # as `max_steps` was left at AUTO

    @classmethod
    def of(cls, config: Mapping[str, Any], seed: int, trainer_arguments: Mapping[str, Any]) -> Self:
        trainer = config["trainer"]
        objective, of_objective = split("objective", config["objective"], ObjectiveSettings)
        optimizer, of_optimizer = split("optimizer", config["optimizer"], OptimizerSettings)
        return cls(
            policy=Part.of("policy", config["policy"]),
            temperature=Part.of("temperature", config["temperature"]),
            seed=seed,
            batch_size=count_or_auto("batch_size", config["batch_size"]),
            max_steps=count_or_auto("trainer.max_steps", trainer["max_steps"]),
            validate_every=count_or_auto("trainer.validate_every", trainer["validate_every"]),
            select=one_of("select", config["select"], ("avg", "p99", "cr")),
            allow_rule=flag("allow_rule", config.get("allow_rule", True)),
            objective=ObjectiveSettings(**objective),
            objective_class=_part("objective", of_objective, REINFORCE),
            optimizer=OptimizerSettings(**optimizer),
            optimizer_class=_part("optimizer", of_optimizer, ADAM),
            extras={key: config[key] for key in EXTRAS if config.get(key) not in (None, {})},
            trainer_arguments=trainer_arguments,
            may_end_early=trainer["max_steps"] == AUTO,
        )

    def extra(self, key: str) -> Part | None:
        return Part.of(key, self.extras[key]) if key in self.extras else None

    @property
    def callbacks(self) -> list[Part]:
        """One that is set to null is left out."""
        specs = self.extras.get("callbacks", {})
        if not isinstance(specs, Mapping):
            refuse("callbacks", specs, "a name for each, as in callbacks.NAME._target_=CLASS")
        return [Part.of(f"callbacks.{name}", spec) for name, spec in specs.items() if spec is not None]


def _part(key: str, spec: dict[str, Any], default: Mapping[str, Any]) -> Part:
    return Part.of(key, spec if "_target_" in spec else {**default, **spec})
