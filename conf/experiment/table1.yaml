# @package _global_
# Tables 1 and 3, and Figures 1 to 3: training rho against testing rho on MovieLens.
defaults:
  - override /dataset: movielens
  - override /policy: paper

skip_finished: true
trainer:
  max_steps: 1000
  validate_every: 200
also_test:
  by_rho:
    rho: [0.4, 0.6, 0.8]

hydra:
  mode: MULTIRUN
  sweep:
    dir: outputs/paper/table1
    subdir: ${policy.name}-${expert.name}-rho${rho}-seed${seed}
  sweeper:
    params:
      rho: 0.0,0.2,0.4,0.6,0.8
      seed: 0,1,2
