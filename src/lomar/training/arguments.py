"""The keys of the `trainer` group that go straight to Lightning's `Trainer`."""

import inspect
from collections.abc import Mapping
from typing import Any

from pytorch_lightning import Trainer

from lomar.errors import InputError, nearest, whole

OURS = ("max_steps", "validate_every", "threads")
# Arguments that would have no effect here or would spoil the figures, and what to set instead.
INSTEAD = {
    "logger": "logger",
    "callbacks": "callbacks.NAME._target_",
    "default_root_dir": "hydra.run.dir",
    "enable_checkpointing": "callbacks.NAME._target_ for further checkpoints, as last.ckpt is always written",
    **dict.fromkeys(("val_check_interval", "check_val_every_n_epoch", "limit_train_batches"), "trainer.validate_every"),
    "limit_val_batches": "dataset.val_size",
    "limit_test_batches": "dataset.test_size",
    "fast_dev_run": "trainer.max_steps=1",
}
UNUSED = (
    "barebones",
    "inference_mode",
    "limit_predict_batches",
    "model_registry",
    "overfit_batches",
    "plugins",
    "reload_dataloaders_every_n_epochs",
    "sync_batchnorm",
    "use_distributed_sampler",
)


def checked(arguments: Mapping[str, Any]) -> dict[str, Any]:
    known = inspect.signature(Trainer).parameters
    for name in arguments:
        if name in INSTEAD:
            raise InputError(f"trainer.{name} is not a setting here: use {INSTEAD[name]}.")
        if name in UNUSED:
            raise InputError(f"trainer.{name} is not a setting here: use lomar.lightning with a Trainer of your own.")
        if name not in known:
            advice = nearest(f"trainer.{name}", [f"trainer.{own}" for own in (*known, *OURS)])
            raise InputError(f"trainer.{name} is no setting of lomar, and no argument of Lightning's Trainer.{advice}")
    whole("trainer.accumulate_grad_batches", arguments.get("accumulate_grad_batches", 1))
    return dict(arguments)
