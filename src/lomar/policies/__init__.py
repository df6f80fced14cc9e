"""Learned policies. Most are one small network, shared by all items, that sets each a threshold."""

from lomar.policies.attention import AttentionPolicy
from lomar.policies.base import Advice, Context, History, Policy
from lomar.policies.bid_prices.policy import BidPricePolicy
from lomar.policies.following import Following
from lomar.policies.forecast import ForecastPolicy
from lomar.policies.paper import PaperPolicy
