name: best
_target_: lomar.experts.Best
