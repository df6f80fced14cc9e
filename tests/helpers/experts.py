"""Building experts, and asking them for their moves."""

import torch
import yaml
from support import ROOT, instances_of

from lomar import experts
from lomar.engines.tensor.rollout import expert_turns
from lomar.matching import Promise
from lomar.settings.parts import Part


def moves(expert, instances, disposal="none"):
    turns = expert_turns(expert, Promise(0, 0, disposal), instances)
    return [[None if m < 0 else m for m in row] for row in torch.stack([turn.move for turn in turns], 1).tolist()]


def configured(name, instances, disposal):
    spec = yaml.safe_load((ROOT / f"conf/expert/{name}.yaml").read_text().replace("${seed}", "3"))
    expert = Part.of("expert", spec).build(experts.Expert)
    expert.fit(lambda: instances, disposal)
    return expert


def one(expert, weights, disposal="none", **settings):
    return moves(expert, instances_of([weights], **settings), disposal)[0]
