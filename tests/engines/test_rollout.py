from dataclasses import replace

import pytest
import torch
from support import MODES, random_instances, score

from lomar.engines.tensor.rollout import rollout
from lomar.experts import Greedy
from lomar.matching import Promise, Verdict
from lomar.policies import ForecastPolicy, PaperPolicy

POLICIES = [ForecastPolicy, lambda: ForecastPolicy(item_statistics=False), PaperPolicy]
SETTING = {"capacity": [1, 2, 3, 1], "item_names": list("abcd")}


def fitted(make, instances):
    torch.manual_seed(0)
    policy = make()
    policy.fit(instances)
    return policy.exact()


def played(policy, instances, disposal="none"):
    turns = list(rollout(policy, Greedy(), Promise(0.6, 0, disposal), instances))
    return torch.stack([turn.move for turn in turns], 1), torch.stack([turn.advice.logits for turn in turns], 1)


@pytest.mark.parametrize("disposal", MODES)
@pytest.mark.parametrize("make", POLICIES)
def test_the_future_and_padding_never_change_the_past(make, disposal):
    instances = random_instances(0, **SETTING)
    policy = fitted(make, instances)
    moves, logits = played(policy, instances, disposal)
    for cut in (1, 5, 13):
        for future in (random_instances(cut).weights[:, cut:], torch.zeros(6, 30, 4)):
            changed = replace(instances, weights=torch.cat([instances.weights[:, :cut], future], 1))
            other_moves, other_logits = played(policy, changed, disposal)
            assert torch.equal(other_moves[:, :cut], moves[:, :cut])
            assert torch.equal(other_logits[:, :cut], logits[:, :cut])


def test_an_observation_holds_one_arrival_and_no_more():
    instances = random_instances(0)
    for turn in rollout(fitted(PaperPolicy, instances), Greedy(), Promise(0.5), instances):
        assert turn.seen.weights.untyped_storage().nbytes() == 6 * 4 * 8


@pytest.mark.parametrize("make", POLICIES)
def test_the_unit_of_the_weights_does_not_matter(make):
    dollars = random_instances(0, **SETTING)
    cents = replace(random_instances(0, **SETTING, w_max=100), weights=dollars.weights * 100)
    torch.testing.assert_close(*(played(fitted(make, instances), instances) for instances in (dollars, cents)))


def test_scoring_catches_a_broken_promise(monkeypatch):
    instances = random_instances(0)
    monkeypatch.setattr(Verdict, "decide", lambda self, advice, bar: (advice * 0 - 1, advice < 99))
    assert score(fitted(PaperPolicy, instances), Greedy(), Promise(0.5), instances).violated.all()
