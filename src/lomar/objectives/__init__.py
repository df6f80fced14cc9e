"""What training minimises. Each objective is one small class over the record of a batch of episodes."""

from lomar.objectives.base import Objective, Rollout
from lomar.objectives.cvar import Cvar
from lomar.objectives.ppo import Ppo
from lomar.objectives.reinforce import Reinforce
