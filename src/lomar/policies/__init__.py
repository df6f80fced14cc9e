"""Learned policies: one small network, shared by all items, that sets each a threshold."""

from lomar.policies.base import Policy
from lomar.policies.bid_prices.policy import BidPricePolicy
from lomar.policies.context import Advice, Context, History
from lomar.policies.following import Following
from lomar.policies.forecast import ForecastPolicy
from lomar.policies.paper import PaperPolicy

__all__ = ["Advice", "BidPricePolicy", "Context", "Following", "ForecastPolicy", "History", "PaperPolicy", "Policy"]
