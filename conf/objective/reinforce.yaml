name: reinforce
_target_: lomar.objectives.Reinforce
