name: bid_prices
_target_: lomar.policies.BidPricePolicy
hidden: [64, 64]
sharpness: 20.0
item_statistics: true
