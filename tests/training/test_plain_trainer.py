"""`lomar.lightning` under a `Trainer` that knows nothing of lomar."""

import subprocess
import sys
from pathlib import Path

import pytest
import torch
from helpers.training import checkpoint
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.callbacks import EarlyStopping, ModelCheckpoint

import lomar
from lomar.training import Constant, Lomar

SMALL = {"n_items": 4, "n_arrivals": 12, "val_size": 11, "test_size": 21, "batch_size": 16, "validate_every": 2}
QUIET = {"enable_progress_bar": False, "enable_model_summary": False, "logger": False}
TWO_RANKS = f"""
import sys, torch, lomar
from pytorch_lightning import Trainer

if __name__ == "__main__":
    module, data = lomar.lightning("spatial", objective="ppo", verbose=False, **{SMALL})
    trainer = Trainer(accelerator="cpu", devices=2, strategy=sys.argv[1], max_steps=4)
    trainer.fit(module, datamodule=data)
    (figures,) = trainer.test(module, datamodule=data)
    torch.save((figures, module.state_dict()), f"rank{{trainer.global_rank}}")
"""


def parts(**settings):
    return lomar.lightning("spatial", verbose=False, **SMALL | settings)


def assert_same_weights(ours, theirs):
    torch.testing.assert_close(dict(ours), dict(theirs), rtol=0, atol=0)


class Mine(Lomar):
    def configure_optimizers(self):
        optimizer = torch.optim.SGD(self.policy.parameters(), 0.5)
        return [optimizer], [torch.optim.lr_scheduler.ExponentialLR(optimizer, 0.5)]


def test_with_its_defaults_it_trains_as_the_command_does(trained):
    module, data = parts(max_steps=4)
    trainer = Trainer()
    (before,) = trainer.validate(module, datamodule=data)
    trainer.fit(module, datamodule=data)
    assert_same_weights(module.state_dict(), checkpoint(trained())["state_dict"])
    assert [row["step"] for row in module.history] == [2, 4]
    assert trainer.logged_metrics["val/avg"] == module.history[-1]["val/avg"]
    assert module.temperature == pytest.approx(0.01)
    assert before["val/avg"] == checkpoint(trained())["callbacks"]["KeepBest"]["start_score"]
    assert trainer.validate(module, datamodule=data)[0]["val/avg"] == module.history[-1]["val/avg"]


@pytest.mark.parametrize("saved", ["epochs/epoch=0-step=2", "steps/epoch=1-step=3"])
def test_lightnings_own_checkpoint_resumes_bit_for_bit(saved):
    def fit(path=None):
        module, data = parts(carry=1.0)
        every_step = ModelCheckpoint("steps", every_n_train_steps=3, save_top_k=-1)
        every_epoch = ModelCheckpoint("epochs", monitor="val/avg", save_top_k=-1)
        callbacks = [every_step, every_epoch, EarlyStopping("val/avg", patience=9)]
        trainer = Trainer(max_epochs=3, callbacks=callbacks, **QUIET)
        trainer.fit(module, datamodule=data, ckpt_path=path)
        assert (trainer.global_step, trainer.current_epoch) == (6, 3)
        return module

    unbroken, resumed = fit(), fit(f"{saved}.ckpt")
    assert_same_weights(resumed.state_dict(), unbroken.state_dict())
    assert [row["val/avg"] for row in resumed.history] == [row["val/avg"] for row in unbroken.history]


def test_a_users_optimiser_scheduler_and_callbacks_are_left_alone():
    module, data = parts(module=Mine)
    stop = EarlyStopping("val/avg", min_delta=99, patience=1, mode="max")
    trainer = Trainer(max_steps=50, callbacks=[stop, Constant(0.2)], **QUIET)
    trainer.fit(module, datamodule=data)
    assert (trainer.global_step, module.temperature) == (4, 0.2)
    assert trainer.optimizers[0].param_groups[0]["lr"] == 0.125
    assert_same_weights(
        Mine.load_from_checkpoint(trainer.checkpoint_callback.best_model_path).state_dict(), module.state_dict()
    )


def test_accumulated_batches_differ():
    class Noting(Callback):
        def on_train_batch_start(self, trainer, module, batch, index):
            sums.append(batch.instances.edges.weight.sum())

    sums = []
    module, data = parts()
    Trainer(max_steps=3, accumulate_grad_batches=3, callbacks=[Noting()], **QUIET).fit(module, datamodule=data)
    assert len(set(sums)) == len(sums) == 9
    assert module.history[-1]["train/episodes"] == 9 * 16


def test_a_second_fit_with_more_epochs_carries_on():
    module, data = parts()
    trainer = Trainer(max_epochs=1, **QUIET)
    trainer.fit(module, datamodule=data)
    trainer.fit_loop.max_epochs = 2
    trainer.fit(module, datamodule=data)
    assert [row["step"] for row in module.history] == [2, 4]


def test_what_would_be_wrong_in_silence_is_refused():
    module, data = parts()
    with pytest.raises(ValueError, match="compiled engine"):
        Trainer(precision="bf16-mixed", **QUIET).fit(module, datamodule=data)
    for name in ("val_check_interval", "limit_train_batches", "overfit_batches"):
        with pytest.raises(ValueError, match=name):
            Trainer(**{name: 3}, **QUIET).fit(module, datamodule=data)
    module.policy.network[1] = torch.nn.Tanh()
    with pytest.raises(ValueError, match="layers were changed"):
        Trainer(**QUIET).fit(module, datamodule=data)
    with pytest.raises(ValueError, match="give it to your own"):
        parts(trainer={"max_epochs": 2})


@pytest.mark.parametrize("strategy", ["ddp", pytest.param("ddp_spawn", marks=pytest.mark.slow)])
def test_two_ranks_agree_with_each_other_and_with_one_process(strategy):
    Path("two.py").write_text(TWO_RANKS)
    done = subprocess.run([sys.executable, "two.py", strategy], capture_output=True, text=True, timeout=240)
    assert done.returncode == 0, done.stderr
    figures, weights = torch.load("rank0")
    if strategy == "ddp":
        assert_same_weights(torch.load("rank1")[1], weights)
    (path,) = Path().glob("lightning_logs/*/checkpoints/*.ckpt")
    module = Lomar.load_from_checkpoint(path)
    assert_same_weights(module.state_dict(), weights)
    assert module.history[-1]["train/episodes"] == 2 * 2 * 16
    assert Trainer(**QUIET).test(module, datamodule=parts()[1]) == [figures]
