"""What the module needs of any `Trainer`, and where it sets one's counters."""

from typing import Any

from pytorch_lightning import Trainer

from lomar.engines import Engine
from lomar.errors import InputError, refuse
from lomar.model import Model
from lomar.policies import Policy
from lomar.training.datamodule import MatchingData

WHOLE_POLICY = 4  # the first format of `last.ckpt` in which the policy has all of today's buffers
DEFAULT_EPOCHS = 1000  # which Lightning takes if it is given no length


def check(trainer: Trainer, model: Model, policy: Policy, engine: Engine) -> None:
    data = trainer.datamodule  # type: ignore[attr-defined]
    if not isinstance(data, MatchingData):
        raise InputError("Give the trainer the data module of lomar.lightning, as in fit(module, datamodule=data).")
    model.check_items(data.dataset.problem.item_names)
    check_precision(str(trainer.precision), engine)
    if not (engine.dense or policy.is_plain):
        raise InputError(
            "The policy's layers were changed, and the compiled engine knows only linear ones with a ReLU between "
            "them: give lomar.lightning a subclass as its `policy`."
        )


def check_precision(precision: str, engine: Engine) -> None:
    if precision not in ("32", "32-true") and not engine.dense:
        refuse("trainer.precision", precision, "32-true, which is all that the compiled engine has; or engine=tensor")
    if precision not in ("32", "32-true", "bf16-mixed"):
        refuse("trainer.precision", precision, "32-true or bf16-mixed")


def check_loop(trainer: Trainer, steps_in_an_epoch: int) -> None:
    """Refuse the arguments of a `Trainer` that would have no effect, or would cancel every validation."""
    if trainer.max_steps == 0:
        refuse("max_steps", 0, "at least 1; validate and test need no fit")
    if overfit := trainer.overfit_batches:  # type: ignore[attr-defined]
        refuse("overfit_batches", overfit, "0, as every step draws new episodes")
    limit = trainer.limit_train_batches
    if not trainer.fast_dev_run and (isinstance(limit, int) or limit != 1):  # type: ignore[attr-defined]
        raise InputError("limit_train_batches has no use here: an epoch has the validate_every of lomar.lightning.")
    batches = steps_in_an_epoch * trainer.accumulate_grad_batches
    interval = trainer.val_check_interval
    if isinstance(interval, int) and interval > batches and trainer.check_val_every_n_epoch is not None:
        raise InputError(
            f"val_check_interval={interval} would never validate, as an epoch has {batches} batches: give "
            "lomar.lightning a larger validate_every, or the Trainer check_val_every_n_epoch=None."
        )


def fewest_steps(trainer: Trainer, steps_in_an_epoch: int) -> int:
    return max(trainer.min_steps or 0, (trainer.min_epochs or 0) * steps_in_an_epoch)


def steps_asked_for(trainer: Trainer, steps_in_an_epoch: int) -> int | None:
    """None if the trainer was given no length."""
    limits = [trainer.max_steps] if trainer.max_steps > 0 else []
    if trainer.max_epochs and trainer.max_epochs not in (-1, DEFAULT_EPOCHS):
        limits.append(trainer.max_epochs * steps_in_an_epoch)
    return min(limits, default=None)


def resume_at_its_step(trainer: Trainer, checkpoint: dict[str, Any], steps_in_an_epoch: int) -> None:
    """The step is all the progress there is. Lightning's own counters replay batches after a stop within an epoch."""
    checkpoint.pop("loops", None)
    step = checkpoint["global_step"]
    loop = trainer.fit_loop
    loop.epoch_loop.automatic_optimization.optim_progress.optimizer.step.total.completed = step
    loop.epoch_loop._batches_that_stepped = step
    loop.epoch_progress.increment_by(step // steps_in_an_epoch - loop.epoch_progress.current.completed)
