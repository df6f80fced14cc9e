"""One episode, one arrival at a time."""

from lomar.matching import Decision
from lomar.serving.guard import Guard
from lomar.serving.matcher import Matcher
