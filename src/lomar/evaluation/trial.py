"""Testing a model, or just an expert, on a dataset's test instances."""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch

from lomar.data.base import Dataset
from lomar.engines.choice import HOURS, Engine, tensor_seconds
from lomar.errors import PromiseError, flag, one_of, refuse, whole
from lomar.evaluation.baselines import baselines_for
from lomar.evaluation.metrics import half_interval, over_orders, ratios, summarise
from lomar.evaluation.replay import filling_rows, replay_rows
from lomar.evaluation.scoring import Scores, score, score_expert, turns_of
from lomar.experts import Expert, Guarantee
from lomar.matching import Instances, Switch
from lomar.matching.optimum import SOLVERS, optimum
from lomar.memory import check_memory
from lomar.model import Model, switch_of
from lomar.plugins import build
from lomar.policies import Policy
from lomar.progress import counted, phase
from lomar.runs.folders import Result, write_config, write_metrics, write_rows
from lomar.threads import cores, set_thread_count

TRADEOFF_RHOS = (0.0, 0.2, 0.4, 0.6, 0.8, 0.9, 1.0)
LONGEST_ON_A_GPU = 1000  # arrivals, each of which is a step of the tensor engine however large the batch


def device_of(accelerator: Any) -> torch.device:
    """Ledgers are float64, which rules out Apple's GPUs."""
    one_of("trainer.accelerator", accelerator, ("auto", "cpu", "gpu", "cuda"))
    if accelerator in ("gpu", "cuda") and not torch.cuda.is_available():
        refuse("trainer.accelerator", accelerator, "cpu or auto, as there is no CUDA device here")
    return torch.device("cuda" if accelerator != "cpu" and torch.cuda.is_available() else "cpu")


def rhos_of(config: Mapping[str, Any]) -> list[float]:
    """`rho` may be a list when a model is only tested."""
    rhos = config["rho"] if isinstance(config["rho"], list) and config["rho"] else [config["rho"]]
    return list(dict.fromkeys(switch_of({**config, "rho": rho}).rho for rho in rhos))


def use_threads(threads: Any, processes: int = 1) -> None:
    """With `auto`, the compiled engine takes this process's share of the cores, and PyTorch one of them."""
    given = None if threads == "auto" else whole("trainer.threads", threads)
    set_thread_count(given or max(1, cores() // processes))
    torch.set_num_threads(given or 1)


def engine_for(config: Mapping[str, Any], dataset: Dataset, policy: Policy | None, expert: Expert) -> Engine:
    """A GPU, or the precision that suits one, calls for the tensor engine unless the episodes are too large for it."""
    trainer, hardware = config["trainer"], None
    passes = len(TRADEOFF_RHOS) + 2
    testing = tensor_seconds(passes, passes * dataset.test_size, dataset.n_arrivals, dataset.n_items)
    if testing < HOURS and dataset.n_arrivals <= LONGEST_ON_A_GPU:
        if device_of(trainer["accelerator"]).type == "cuda":
            hardware = "there is a GPU"
        elif "bf16" in str(trainer["precision"]):
            hardware = f"trainer.precision={trainer['precision']}"
    engine = Engine.choose(config.get("engine", "auto"), policy, expert, hardware=hardware)
    check_memory(dataset, compiled=engine.compiled)
    engine.check_time(testing)
    return engine


@dataclass(frozen=True)
class Trial:
    config: dict[str, Any]
    dataset: Dataset
    expert: Expert
    model: Model | None
    engine: Engine
    sample: Callable[[], Instances]  # the same training instances at every call

    @classmethod
    def of(
        cls, config: dict[str, Any], model: Model | None, testing: bool = True, policy: Policy | None = None
    ) -> Self:
        """Build and check all that `config` names. Without `testing`, the dataset is one to train `policy` on."""
        rhos_of(config)
        device_of(config["trainer"]["accelerator"])
        one_of("solver", config["solver"], SOLVERS)
        flag("report", config["report"])
        seed = whole("seed", config["seed"], 0, 2**32 - 1)
        own_expert = model is not None and config["expert"] == model.config["expert"]
        expert = model.expert if model and own_expert else build("expert", config["expert"], Expert)
        known: dict[str, Any] = {}
        if model:
            known = {"known": model.problem, "known_digest": model.data_digest}
            known |= {"known_settings": model.config["dataset"], "known_episodes": model.seen}
        dataset = build("dataset", config["dataset"], Dataset, data_dir=config["data_dir"], testing=testing, **known)
        engine = engine_for(config, dataset, model.policy if model else policy, expert)
        if model:
            model.check_items(dataset.problem.item_names)
        sample = cache(lambda: dataset.sample(seed))
        if not own_expert:
            with phase("Fitting the expert"):
                expert.fit(sample, config["disposal"])
        expert.start(dataset.problem, torch.arange(1))  # an expert that lacks something says so now
        if config["solver"] == "gurobi":
            optimum(dataset.test([0]), config["solver"])  # as does a solver
        return cls(config, dataset, expert, model, engine, sample)

    @property
    def device(self) -> torch.device:
        return torch.device("cpu") if self.engine.compiled else device_of(self.config["trainer"]["accelerator"])

    @cached_property
    def baselines(self) -> dict[str, Expert]:
        with phase("Fitting the baselines' prices"):
            return baselines_for(self.dataset.problem, self.config["disposal"], self.sample, self.model)

    def players(self) -> tuple[Policy | None, Expert]:
        """Copies of the policy and the expert on the device."""
        policy = copy.deepcopy(self.model.policy).to(self.device) if self.model else None
        return policy, copy.deepcopy(self.expert).to(self.device)

    def placed(self, instances: Instances) -> Instances:
        """In the form, and on the device, that the engine takes."""
        return instances.sparse() if self.engine.compiled else instances.to(self.device)

    def test_batches(self) -> Iterator[Instances]:
        batches = self.dataset.batches(range(self.dataset.test_size), dense=not self.engine.compiled)
        return (self.placed(self.dataset.test(indices)) for indices in counted("Testing", list(batches)))

    def mean_reward(self, policy: Policy, switch: Switch) -> float:
        """Of another policy on the test instances."""
        (_, expert), policy = self.players(), copy.deepcopy(policy).to(self.device)
        parts = (score(policy, expert, switch, batch, self.engine.compiled) for batch in self.test_batches())
        return float(Scores.joined(parts).reward.mean())

    def run(self, folders: Mapping[float, Path]) -> dict[float, dict[str, Any]]:
        """Test at each rho, write all but `metrics.json` to its folder, and return the metrics."""
        (policy, expert), compiled = self.players(), self.engine.compiled
        switches = {rho: switch_of({**self.config, "rho": rho}) for rho in (0.0, *folders)}
        parts: dict[str, list[np.ndarray]] = {name: [] for name in ("opt", "expert")}
        baselines: dict[str, list[np.ndarray]] = {name: [] for name in self.baselines}
        scores: dict[float, list[Scores]] = {rho: [] for rho in switches}
        for instances in self.test_batches():
            parts["opt"].append(optimum(instances, self.config["solver"]))
            edges = instances.sparse()
            for name, baseline in self.baselines.items():
                baselines[name].append(score_expert(baseline, switches[0], edges, compiled=True))
            if policy is None:
                parts["expert"].append(score_expert(expert, switches[0], instances, compiled))
                continue
            for rho, switch in switches.items():
                scores[rho].append(score(policy, expert, switch, instances, compiled))
            parts["expert"].append(scores[0][-1].expert_reward)

        results = {}
        for rho, folder in folders.items():
            rewards = {name: np.concatenate(values) for name, values in parts.items()}
            guarded, results[rho] = Scores.joined(scores[rho]) if policy else None, self.header(switches[rho])
            if guarded:
                rewards |= {"policy": Scores.joined(scores[0]).reward, "lomar": guarded.reward}
                self._write_replay(folder, switches[rho], guarded)
                worst = int(ratios(guarded.reward, guarded.expert_reward).argmin())
                results[rho]["worst"] = {"instance": worst, "name": self.dataset.test_name(worst)}
            rewards |= {name: np.concatenate(values) for name, values in baselines.items()}
            write_config(folder, {**self.config, "rho": rho})
            rows = enumerate(zip(*(values.tolist() for values in rewards.values()), strict=True))
            write_rows(
                folder / "instances.csv",
                [{"instance": i, **dict(zip(rewards, row, strict=True))} for i, row in rows],
            )
            results[rho]["test"] = self._figures(rewards, guarded)
        return results

    def run_at_each_rho(self, folder: Path) -> list[dict[str, Any]]:
        """Test in a subfolder for each rho."""
        folders = {rho: folder / f"rho={rho}" for rho in rhos_of(self.config)}
        results = self.run(folders)
        for rho, metrics in results.items():
            write_metrics(folders[rho], metrics)
        return list(results.values())

    def write_tradeoff(self, folder: Path) -> None:
        """The model's reward at a range of rho, on the first batch of test instances, for the report."""
        policy, expert = self.players()
        if policy is None:
            return
        instances, switch, rows = next(self.test_batches()), switch_of(self.config), []
        best = Result.read(folder).columns("instances.csv")["opt"][: len(instances)]
        for rho in counted("Trying other values of rho", sorted({*TRADEOFF_RHOS, switch.rho})):
            scores = score(policy, expert, replace(switch, rho=rho), instances, self.engine.compiled)
            figures = summarise(scores.reward, best, scores.expert_reward)
            rows.append(
                {"rho": rho, "instances": len(best)} | {key: figures[key] for key in ("avg", "cr", "worst_vs_expert")}
            )
        write_rows(folder / "tradeoff.csv", rows)

    def header(self, switch: Switch) -> dict[str, Any]:
        """What `metrics.json` says about the setting."""
        problem, header = self.dataset.problem, {"rho": switch.rho, "slack": switch.slack}
        described: dict[str, Any] = {"size": [problem.n_items, problem.n_arrivals], "engine": self.engine.name}
        if self.model:
            described["model"] = {"rho": self.model.switch.rho, "id": self.model.fingerprint()[:16]}
        if (proven := self.expert.guarantee(problem, switch.disposal)) and self._meets(proven):
            ratios = {"expert": proven.ratio, "lomar": switch.rho * proven.ratio}
            described["guarantee"] = ratios | {"assumption": proven.assumption, "checked": True}
        return header | described

    def _meets(self, guarantee: Guarantee) -> bool:
        if guarantee.needs_random_order and not self.dataset.random_order():
            return False
        return guarantee.holds_on is None or all(map(guarantee.holds_on, self.test_batches()))

    def _figures(self, rewards: dict[str, np.ndarray], guarded: Scores | None) -> dict[str, Any]:
        best = rewards["opt"]
        figures: dict[str, Any] = {
            "instances": len(best),
            "opt": {"avg": float(best.mean()), "ci95": half_interval(best)},
        }
        for name in ("lomar", "policy", "expert") if guarded else ("expert",):
            figures[name] = summarise(rewards[name], best, rewards["expert"])
            if self.dataset.orders_of is not None:
                figures[name]["orders"] = over_orders(rewards[name], best)
        figures["baselines"] = {name: summarise(rewards[name], best, rewards["expert"]) for name in self.baselines}
        if guarded:
            choices = guarded.choices.sum()
            figures["lomar"]["violations"] = int(guarded.violated.sum())
            figures["lomar"]["followed"] = float(guarded.followed.sum() / choices) if choices else 1.0
        return figures

    def _write_replay(self, folder: Path, switch: Switch, guarded: Scores) -> None:
        """Replay the instance on which the guard stepped in a median number of times."""
        policy, expert = self.players()
        assert policy is not None
        index = int(np.argsort(guarded.choices - guarded.followed, kind="stable")[len(guarded.reward) // 2])
        instance = self.placed(self.dataset.test([index]))
        turns, _ = turns_of(policy, expert, switch, instance, self.engine.compiled)
        rows = replay_rows(turns, instance.problem, switch)
        write_rows(folder / "replay.csv", [{"instance": index, **row} for row in rows])
        write_rows(folder / "filling.csv", filling_rows(turns, instance.problem))


def check_promise(results: Sequence[Mapping[str, Any]], folder: Path) -> None:
    """Fail if any of these metrics count a violation."""
    guarded = (metrics.get("test", metrics.get("stress", {})).get("lomar", {}) for metrics in results)
    if violations := sum(figures.get("violations", 0) for figures in guarded):
        raise PromiseError(f"The promise was broken on {violations} instances; see {folder}. This is a bug.")
