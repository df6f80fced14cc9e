"""A trial: the dataset, expert, baselines, model and engine that settings name, built and checked."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import Any, Self

from lomar.data.base import Dataset
from lomar.engines import Engine, choose_engine
from lomar.engines.tensor.engine import HOURS, tensor_seconds
from lomar.errors import InputError, refuse
from lomar.evaluation.hardware import check_memory, device_of
from lomar.evaluation.held_out import HeldOut
from lomar.experts import Best, Expert, Greedy
from lomar.experts.base import check_start, fit_expert
from lomar.experts.best import baselines_of, fitted_baselines
from lomar.machine.progress import counted, phase
from lomar.matching import Instances, Problem, Promise
from lomar.matching.edges import need_compiled_engine
from lomar.matching.promise import DISPOSAL_MODES
from lomar.model import Model
from lomar.modes import MODES, mode_of, optimum
from lomar.modes.optima import hindsight_of
from lomar.policies import Policy
from lomar.settings import Hardware, TrialSettings

PASSES = 9  # over the test instances, in a test and its report
LONGEST_ON_A_GPU = 1000  # arrivals, each of which is a step of the tensor engine however large the batch
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Trial:
    settings: TrialSettings
    dataset: Dataset
    expert: Expert
    model: Model | None
    engine: Engine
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
        models_own = model is not None and settings.expert == model.settings.trial.expert
        expert = model.expert if model and models_own else settings.expert.build(Expert)
        known: dict[str, Any] = {"known": model.problem, "trained_on": model.trained_on} if model else {}
        _check_disposal(settings, model)
        known |= {"budgets": True} if MODES[settings.disposal].money else {}
        dataset = settings.dataset.build(Dataset, data_dir=settings.data_dir, testing=testing, **known)
        _check_mode(settings, dataset, expert, policy)
        engine = _engine_for(settings.engine, hardware, dataset, policy, expert)
        if model:
            _check_bundles(model.problem, dataset.problem)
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
        return cls(settings, dataset, expert, model, engine, sample, held_out)

    @cached_property
    def baselines(self) -> dict[str, Expert]:
        with phase("Fitting the baselines' prices"):
            return baselines_for(self.dataset.problem, self.settings.disposal, self.sample, self.model)

    @cached_property
    def players(self) -> tuple[Policy | None, Expert]:
        """The model's policy and the expert, as the engine takes them."""
        return self.engine.ready(self.model.adviser) if self.model else None, self.engine.ready(self.expert)

    @property
    def stride(self) -> int:
        """The report tries only some of its values on huge episodes."""
        return 2 if self.dataset.huge else 1

    def test_batches(self) -> Iterator[Instances]:
        batches = self.dataset.batches(range(self.dataset.test_size), self.engine.dense)
        return map(self._test_batch, counted("Testing", list(batches)))

    @cached_property
    def _test_batch(self) -> Callable[[range], Instances]:
        """The latest is kept, as most tests are one batch that is played many times."""
        dataset = self.dataset
        engine = self.engine
        return lru_cache(1)(lambda indices: engine.placed(dataset.test(indices)))


def _check_disposal(settings: TrialSettings, model: Model | None) -> None:
    mode = MODES[settings.disposal]
    if model and (own := mode_of(model.problem)).money != mode.money:
        allowed = " or ".join(name for name in DISPOSAL_MODES if MODES[name].money == own.money)
        refuse("disposal", settings.disposal, f"{allowed}, as the model was trained so")


def _check_bundles(trained: Problem, tested: Problem) -> None:
    """What a model has fitted is by bundle, so their order counts too."""

    def bundles_of(problem: Problem) -> list[tuple[str, dict[str, int]]]:
        return list(problem.bundles.plain(problem.names).items()) if problem.bundles else []

    if bundles_of(trained) != bundles_of(tested):
        raise InputError("The dataset's bundles are not those that the model was trained with: train again on it.")


def _check_mode(settings: TrialSettings, dataset: Dataset, expert: Expert, policy: Policy | None) -> None:
    mode = mode_of(dataset.problem, settings.disposal)
    solvers = hindsight_of(mode).solvers
    if settings.solver not in solvers:
        refuse("solver", settings.solver, f"one of {', '.join(solvers)}, as the bound for {mode.title} is no flow")
    for part in (expert, policy):
        if part is not None:
            part.check_disposal(mode.name)
            part.check_fields(dataset.fields, "the dataset")


def _engine_for(wanted: str, hardware: Hardware, dataset: Dataset, policy: Policy | None, expert: Expert) -> Engine:
    """A GPU, or the precision that suits one, calls for the tensor engine unless the episodes are too large for it."""
    work = PASSES, PASSES * dataset.test_size, dataset.n_arrivals, dataset.n_items
    device = device_of(hardware)
    reason = None
    if tensor_seconds(*work) < HOURS and dataset.n_arrivals <= LONGEST_ON_A_GPU:
        if device.type == "cuda":
            reason = "there is a GPU"
        elif "bf16" in hardware.precision:
            reason = f"trainer.precision={hardware.precision}"
    compiled_only = need_compiled_engine(dataset.fields) or mode_of(dataset.problem).compiled_only
    engine = choose_engine(wanted, policy, expert, compiled_only, reason, device)
    check_memory(dataset, engine)
    engine.check_time(*work)
    return engine


def baselines_for(
    problem: Problem, disposal: str, sample: Callable[[], Instances], model: Model | None
) -> dict[str, Expert]:
    """Those that were fitted with the model if they suit; otherwise they are fitted now, if there is training data."""
    own = model.baselines if model else {}
    if own and model and model.promise.disposal == disposal and model.problem.plain() == problem.plain():
        return own
    try:
        training = sample()
    except InputError:
        if own and model and (model.problem.item_names == problem.item_names or model.problem.item_names is None):
            return own
        log.info("There are no training episodes to fit prices on, so the baselines that need them are left out.")
        return {name: rule for name, rule in baselines_of(problem, disposal).items() if not rule.state_dict()}
    return fitted_baselines(training, disposal)
