"""One episode, one arrival at a time."""

from lomar.matching.decision import Decision
from lomar.serving.guard import Guard
from lomar.serving.matcher import Matcher

__all__ = ["Decision", "Guard", "Matcher"]
