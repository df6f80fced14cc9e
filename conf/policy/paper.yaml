# @package _global_
# The paper's features and network, and the recipe with which they learn in a thousand steps.
policy:
  name: paper
  _target_: lomar.policies.PaperPolicy
  hidden: [100, 100]
  sharpness: 60.0
  standardise: true

objective:
  rollouts: 4
  entropy: 0.005
