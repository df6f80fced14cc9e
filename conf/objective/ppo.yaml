name: ppo
_target_: lomar.objectives.Ppo
clip: 0.2
reuse: 2
hidden: 32
