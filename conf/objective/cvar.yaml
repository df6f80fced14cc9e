# @package _global_
objective:
  name: cvar
  _target_: lomar.objectives.Cvar
  share: 0.1
  rollouts: 4  # and so twice the instances, of which only the worst teach anything

select: p99
