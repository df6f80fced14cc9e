name: time_prices
_target_: lomar.experts.TimePrices
