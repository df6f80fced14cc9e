"""A `last.ckpt` of formats 1 to 3, in which the module itself picked the best model and set the learning rate."""

from dataclasses import replace
from typing import Any

from lomar.training.module import Lomar
from lomar.training.optimizing import rate_factor
from lomar.training.selection import KeepBest


def upgraded(checkpoint: dict[str, Any], module: Lomar) -> dict[str, Any]:
    """In today's layout. Its `format` stays, as that tells which buffers the policy lacks."""
    step = checkpoint["global_step"]
    settings = module.settings
    progress = checkpoint["progress"]
    best = progress["best"]
    keeper = {
        "score": best["score"],
        "step": best["step"],
        "weights": best["state_dict"],
        "start_score": progress.get("start_score"),
        "start_rewards": progress.get("start_rewards", []),
    }
    done = replace(module.schedule, plateau=progress.get("plateau")).share_done(step)
    for group in checkpoint["optimizer_states"][0]["param_groups"]:
        group["initial_lr"] = settings.optimizer.lr
        group["lr"] = settings.optimizer.lr * rate_factor(step, settings.optimizer.warmup_steps, done)
    return checkpoint | {
        "callbacks": {KeepBest().state_key: keeper},
        "lr_schedulers": [{"last_epoch": step, "lr_lambdas": [None]}],
        "progress": {"banks": [], **progress, "episodes": step * settings.batch_size * len(progress["sums"])},
        "lomar": {"model": None, "plateau": progress.get("plateau"), "behaviour": None},
    }
