"""A trial: the dataset, expert, model and engine that settings name, built and checked."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, Self

import torch

from lomar.data.base import Dataset
from lomar.engines.choice import HOURS, Engine, tensor_seconds
from lomar.errors import refuse
from lomar.evaluation.baselines import baselines_for
from lomar.evaluation.hardware import device_of
from lomar.evaluation.held_out import HeldOut
from lomar.evaluation.memory import check_memory
from lomar.experts import Best, Expert, Greedy
from lomar.experts.checks import check_start, fit_expert
from lomar.machine.progress import counted, phase
from lomar.matching import Instances, Promise
from lomar.model import Model
from lomar.modes.optimum import optimum
from lomar.policies import Policy
from lomar.settings import Hardware, TrialSettings

PASSES = 9  # over the test instances, in a test and its report
LONGEST_ON_A_GPU = 1000  # arrivals, each of which is a step of the tensor engine however large the batch


@dataclass(frozen=True)
class Trial:
    settings: TrialSettings
    dataset: Dataset
    expert: Expert
    model: Model | None
    engine: Engine
    device: torch.device  # on which tests are played
    sample: Callable[[], Instances]  # the same training instances at every call
    held_out: Callable[[], HeldOut]  # likewise

    @classmethod
    def to_test(cls, settings: TrialSettings, hardware: Hardware, model: Model | None) -> Self:
        """Of a model or, without one, of just the expert."""
        return cls._of(settings, hardware, model, model.adviser if model else None, testing=True)

    @classmethod
    def to_train(cls, settings: TrialSettings, hardware: Hardware, policy: Policy | None) -> Self:
        return cls._of(settings, hardware, None, policy, testing=False)

    @classmethod
    def _of(
        cls, settings: TrialSettings, hardware: Hardware, model: Model | None, policy: Policy | None, testing: bool
    ) -> Self:
        device = device_of(hardware)
        models_own = model is not None and settings.expert == model.settings.trial.expert
        expert = model.expert if model and models_own else settings.expert.build(Expert)
        known: dict[str, Any] = {"known": model.problem, "trained_on": model.trained_on} if model else {}
        _check_disposal(settings, model, expert, policy)
        known |= {"budgets": True} if settings.disposal == "budget" else {}
        dataset = settings.dataset.build(Dataset, data_dir=settings.data_dir, testing=testing, **known)
        engine = _engine_for(settings.engine, hardware, dataset, policy, expert)
        if model:
            model = model.for_items(dataset.problem) if dataset.new_items else model
            expert = model.expert if models_own else expert
            model.check_items(dataset.problem.item_names)
        sample = cache(lambda: dataset.sample(settings.seed))
        held_out = cache(lambda: HeldOut(dataset, sample(), settings.disposal))
        if not models_own and isinstance(expert, Best):
            with phase("Choosing the best baseline"):
                rewards = held_out().of_baselines(Greedy(), Promise(0, 0, settings.disposal))
                expert.choose(held_out().validation.baselines, rewards)
        elif not models_own:
            with phase("Fitting the expert"):
                fit_expert(expert, sample, settings.disposal)
        check_start(expert, dataset.problem)
        if settings.solver == "gurobi":
            optimum(dataset.test([0]), settings.solver)  # a solver that cannot work says so now
        device = torch.device("cpu") if engine.compiled else device
        return cls(settings, dataset, expert, model, engine, device, sample, held_out)

    @cached_property
    def baselines(self) -> dict[str, Expert]:
        with phase("Fitting the baselines' prices"):
            return baselines_for(self.dataset.problem, self.settings.disposal, self.sample, self.model)

    @cached_property
    def players(self) -> tuple[Policy | None, Expert]:
        """The model's policy and the expert, as the engine takes them."""
        policy = self.playing(self.model.adviser) if self.model else None
        return policy, self.expert if self.engine.compiled else copy.deepcopy(self.expert).to(self.device)

    def playing(self, policy: Policy) -> Policy:
        """The compiled engine only reads a policy's numbers. The tensor engine gets an exact copy on its device."""
        return policy if self.engine.compiled else policy.exact().to(self.device)

    def placed(self, instances: Instances) -> Instances:
        """In the form, and on the device, that the engine takes."""
        return instances.sparse() if self.engine.compiled else instances.to(self.device)

    def test_batches(self) -> Iterator[Instances]:
        batches = self.dataset.batches(range(self.dataset.test_size), dense=not self.engine.compiled)
        return (self.placed(self.dataset.test(indices)) for indices in counted("Testing", list(batches)))


def _check_disposal(settings: TrialSettings, model: Model | None, expert: Expert, policy: Policy | None) -> None:
    budgets = settings.disposal == "budget"
    if model and model.problem.budgets != budgets:
        refuse("disposal", settings.disposal, f"{'none or free' if budgets else 'budget'}, as the model was trained so")
    if budgets and settings.solver == "ortools":
        refuse("solver", settings.solver, "auto, scipy or gurobi, as the bound for budgets is no flow")
    for part in (expert, policy):
        if part is not None:
            part.check_disposal(settings.disposal)


def _engine_for(wanted: str, hardware: Hardware, dataset: Dataset, policy: Policy | None, expert: Expert) -> Engine:
    """A GPU, or the precision that suits one, calls for the tensor engine unless the episodes are too large for it."""
    seconds, reason = tensor_seconds(PASSES, PASSES * dataset.test_size, dataset.n_arrivals, dataset.n_items), None
    if seconds < HOURS and dataset.n_arrivals <= LONGEST_ON_A_GPU:
        if device_of(hardware).type == "cuda":
            reason = "there is a GPU"
        elif "bf16" in hardware.precision:
            reason = f"trainer.precision={hardware.precision}"
    engine = Engine.choose(wanted, policy, expert, hardware=reason)
    check_memory(dataset, compiled=engine.compiled)
    engine.check_time(seconds)
    return engine
