name: load_prices
_target_: lomar.experts.LoadPrices
