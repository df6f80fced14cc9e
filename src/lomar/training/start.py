"""Where training starts, and whether what it ends with is worth keeping. All is judged on held-out episodes."""

import copy
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from lomar.engines import COMPILED
from lomar.engines.compiled.engine import features_met
from lomar.evaluation.held_out import rewards
from lomar.evaluation.metrics import ratios
from lomar.evaluation.outcomes import mean_reward
from lomar.evaluation.scoring import Account, Scores
from lomar.evaluation.trial import Trial
from lomar.experts import Expert, Greedy
from lomar.matching import Promise
from lomar.model import Model
from lomar.policies import BidPricePolicy, Following, Policy

SUGGESTED_RHO = 0.9  # against the best baseline
AMPLE_SLACK = 1e9  # in mean weights; it shows the network margins beyond all that it has met


class Start:
    """A policy that is fitted but not trained."""

    def __init__(self, policy: Policy, trial: Trial) -> None:
        """Fit `policy`, and let it try its starting points."""
        self.trial = trial
        self.held_out = trial.held_out()
        self._fold_policies: list[BidPricePolicy] = []  # the policy as fitted to each fold, if there are several
        unfitted = copy.deepcopy(policy)
        policy.fit(trial.sample())
        policy.measure(partial(features_met, trial.sample()))
        promise = trial.settings.promise
        if isinstance(policy, BidPricePolicy):
            self._fit_to_folds(cast(BidPricePolicy, unfitted))
            self._choose_prices(policy, promise)
        else:
            policy.choose_start(lambda: float(self._validate(policy, trial.expert, promise).sum()))
        self.policy = copy.deepcopy(policy)

    def settled(self, model: Model, allow_rule: bool) -> Model:
        """The trained model with the choices that are left to make. It is the same object if they change nothing."""
        if not isinstance(model.policy, BidPricePolicy):
            return model
        if allow_rule and (rule := self._winning_rule(model, model.policy)):
            return replace(model, plays=rule)
        return replace(model, policy=model.policy.unfading()) if self._fading_loses(model.policy) else model

    def figures(self, trial: Trial, trained_reward: float) -> dict[str, float]:
        """The start's mean reward on the test episodes, with the guard and without, and what training added."""
        promise = trial.settings.promise
        figures = {"test": mean_reward(trial, self.policy, promise)}
        rule_plays = trial.model and trial.model.plays  # and what that earns owes nothing to training
        figures["added"] = 0.0 if rule_plays else trained_reward - figures["test"]
        if promise.rho:
            figures["unguarded"] = mean_reward(trial, self.policy, replace(promise, rho=0.0))
        return figures

    def suggestion(self, trial: Trial) -> dict[str, Any]:
        """What a guard against the best baseline would earn and promise on the test episodes, before any training."""
        disposal = trial.settings.disposal
        unguarded = self.held_out.of_baselines(Greedy(), Promise(0, 0, disposal))
        name = max(unguarded, key=unguarded.__getitem__)
        promise = Promise(SUGGESTED_RHO, 0, disposal)
        expert = trial.baselines[name]
        adviser: Policy = Following(expert)
        if type(self.policy) is BidPricePolicy:
            start = self.policy.unguarded()
            if self._validate(start, expert, promise).sum() > self._validate(adviser, expert, promise).sum():
                adviser = start
        account = Account(adviser, expert, promise, COMPILED)
        scores = Scores.joined(account.play(batch.sparse()) for batch in trial.test_batches())
        return {
            "expert": name,
            "rho": SUGGESTED_RHO,
            "avg": float(scores.reward.mean()),
            "expert_avg": float(scores.expert_reward.mean()),
            "worst_vs_expert": float(ratios(scores.reward, scores.expert_reward).min()),
        }

    def _fit_to_folds(self, unfitted: BidPricePolicy) -> None:
        if len(self.held_out.folds) == 1:
            return
        for fold in self.held_out.folds:
            policy = copy.deepcopy(unfitted)
            policy.fit(fold.fitted_on)
            self._fold_policies.append(policy)

    def _choose_prices(self, policy: BidPricePolicy, promise: Promise) -> None:
        """The starting price that earns most without a guard, and then the one that does under the run's."""
        policy.choose_start(partial(self._held_out_reward, policy, Greedy(), Promise(0, 0, promise.disposal)))
        if promise.rho:
            unguarded_shares = policy.shares
            without_bank = replace(promise, carry=0.0, credit=0.0)
            policy.choose_start(partial(self._held_out_reward, policy, self.trial.expert, without_bank))
            policy.prepare_for_freedom(unguarded_shares, promise, self.trial.dataset.problem)

    def _winning_rule(self, model: Model, trained: BidPricePolicy) -> str | None:
        """A baseline that earns as much as the policy when it advises under the same guard."""
        expert = self.trial.expert
        promise = self.trial.settings.promise
        ours = self._validate(trained, expert, promise).mean()
        if self._fold_policies and isinstance(self.policy, BidPricePolicy):
            # Only validation can tell what training added. That goes on top of the start's reward over all folds.
            start_on_folds = self._held_out_reward(self.policy, expert, promise)
            ours += start_on_folds - self._validate(self.policy, expert, promise).mean()
        theirs = self.held_out.of_baselines(expert, promise)
        if not trained.item_statistics:  # the model was asked to take any items
            theirs = {name: own for name, own in theirs.items() if not model.baselines[name].uses_item_statistics}
        best = max(theirs, key=theirs.__getitem__)
        return best if theirs[best] >= ours else None

    def _fading_loses(self, trained: BidPricePolicy) -> bool:
        """Whether the network leads the unguarded start with no guard, by more than it lags it with ample slack."""
        if not trained.fades:
            return False

        def earns(policy: Policy, **looser: Any) -> float:
            promise = replace(self.trial.settings.promise, **looser)
            return self._validate(policy, self.trial.expert, promise).sum()

        faded_reward = earns(trained, rho=0.0)
        unfading = trained.unfading()
        lead = earns(unfading, rho=0.0) - faded_reward
        return lead > 0 and lead > faded_reward - earns(unfading, slack=AMPLE_SLACK * float(trained.unit))

    def _validate(self, policy: Policy, expert: Expert, promise: Promise) -> np.ndarray:
        """The reward of each validation episode."""
        return rewards(policy, expert, promise, self.held_out.validation)

    def _held_out_reward(self, policy: BidPricePolicy, expert: Expert, promise: Promise) -> float:
        """The mean over all folds, with the starting price that `policy` has now."""
        for fold_policy in self._fold_policies:
            fold_policy.shares = policy.shares
            fold_policy.freedom = policy.freedom
            fold_policy.hinting = policy.hinting
        return self.held_out.reward(self._fold_policies or [policy], expert, promise)
