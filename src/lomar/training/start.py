"""Where training starts, and whether what it ends with is worth keeping. All is judged on held-out episodes."""

import copy
from dataclasses import replace
from functools import partial
from typing import Any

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
AMPLE = 1e9  # a slack, in mean weights, that shows the network margins beyond all that it has met


class Start:
    """A policy that is fitted but not trained."""

    def __init__(self, policy: Policy, trial: Trial) -> None:
        """Fit `policy`, and let it try its starting points."""
        self.trial, self.held_out, promise = trial, trial.held_out(), trial.settings.promise
        blank = copy.deepcopy(policy)
        policy.fit(trial.sample())
        policy.measure(partial(features_met, trial.sample()))
        self._twins: list[BidPricePolicy] = []  # the same, fitted to each fold, if there are several
        if not isinstance(policy, BidPricePolicy):
            policy.choose_start(lambda: float(rewards(policy, trial.expert, promise, self.held_out.validation).sum()))
        else:
            for fold in self.held_out.folds if len(self.held_out.folds) > 1 else ():
                self._twins.append(twin := copy.deepcopy(blank))  # type: ignore[arg-type]
                twin.fit(fold.fitted_on)
            policy.choose_start(partial(self._reward, policy, Greedy(), Promise(0, 0, promise.disposal)))
            if promise.rho:
                free, alone = policy.shares, replace(promise, carry=0.0, credit=0.0)
                policy.choose_start(partial(self._reward, policy, trial.expert, alone))
                policy.prepare_for_freedom(free, promise, trial.dataset.problem)
        self.policy = copy.deepcopy(policy)

    def settled(self, model: Model) -> Model:
        """The trained model with the choices that are left to make. It is the same object if they change nothing."""
        if not isinstance(model.policy, BidPricePolicy):
            return model
        if rule := self._winning_rule(model, model.policy):
            return replace(model, plays=rule)
        return replace(model, policy=model.policy.unfading()) if self._fading_loses(model.policy) else model

    def figures(self, trial: Trial, trained_reward: float) -> dict[str, float]:
        """The start's mean reward on the test episodes, with the guard and without, and what training added."""
        promise = trial.settings.promise
        figures = {"test": mean_reward(trial, self.policy, promise)}
        figures["added"] = trained_reward - figures["test"]
        if promise.rho:
            figures["unguarded"] = mean_reward(trial, self.policy, replace(promise, rho=0.0))
        return figures

    def suggestion(self, trial: Trial) -> dict[str, Any]:
        """What a guard against the best baseline would earn and promise on the test episodes, before any training."""
        disposal = trial.settings.disposal
        unguarded = self.held_out.of_baselines(Greedy(), Promise(0, 0, disposal))
        name, promise = max(unguarded, key=unguarded.__getitem__), Promise(SUGGESTED_RHO, 0, disposal)
        expert = trial.baselines[name]
        adviser: Policy = Following(expert)
        if type(self.policy) is BidPricePolicy:
            free, played = self.policy.unguarded(), (expert, promise, self.held_out.validation)
            adviser = free if rewards(free, *played).sum() > rewards(adviser, *played).sum() else adviser
        account = Account(adviser, expert, promise, COMPILED)
        scores = Scores.joined(account.play(batch.sparse()) for batch in trial.test_batches())
        return {
            "expert": name,
            "rho": SUGGESTED_RHO,
            "avg": float(scores.reward.mean()),
            "expert_avg": float(scores.expert_reward.mean()),
            "worst_vs_expert": float(ratios(scores.reward, scores.expert_reward).min()),
        }

    def _winning_rule(self, model: Model, trained: BidPricePolicy) -> str | None:
        """A baseline that earns as much as the policy when it advises under the same guard."""
        played, fold = (self.trial.expert, self.trial.settings.promise), self.held_out.validation
        ours = rewards(trained, *played, fold).mean()
        if self._twins and isinstance(self.policy, BidPricePolicy):  # only validation can tell what training added
            ours += self._reward(self.policy, *played) - rewards(self.policy, *played, fold).mean()
        theirs = self.held_out.of_baselines(*played)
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
            return rewards(policy, self.trial.expert, promise, self.held_out.validation).sum()

        faded, kept = earns(trained, rho=0.0), trained.unfading()
        lead = earns(kept, rho=0.0) - faded
        return lead > 0 and lead > faded - earns(kept, slack=AMPLE * float(trained.unit))

    def _reward(self, policy: BidPricePolicy, expert: Expert, promise: Promise) -> float:
        for twin in self._twins:
            twin.shares, twin.freedom = policy.shares, policy.freedom
        return self.held_out.reward(self._twins or [policy], expert, promise)
