# @package _global_
# The paper's network on its raw features, with no guard. table1 has it on the prepared ones.
defaults:
  - override /dataset: movielens
  - override /policy: paper

skip_finished: true
rho: 0.0
policy:
  standardise: false
trainer:
  max_steps: 1000
  validate_every: 200

hydra:
  mode: MULTIRUN
  sweep:
    dir: outputs/paper/features
    subdir: sharpness${policy.sharpness}-seed${seed}
  sweeper:
    params:
      policy.sharpness: 5,60
      seed: 0,1
