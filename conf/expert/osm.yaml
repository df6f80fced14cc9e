name: osm
_target_: lomar.experts.Secretary
seed: ${seed}  # for breaking ties
