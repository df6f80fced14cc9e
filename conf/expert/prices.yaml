name: prices
_target_: lomar.experts.Prices
