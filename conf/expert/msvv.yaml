name: msvv
_target_: lomar.experts.Msvv
