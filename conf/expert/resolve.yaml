name: resolve
_target_: lomar.experts.Resolve
