# @package _global_
# Table 1 with further seeds, and models that are picked, and perhaps also trained, for their worst case.
defaults:
  - override /dataset: movielens
  - override /policy: paper

skip_finished: true
select: cr
trainer:
  max_steps: 1000
  validate_every: 100

hydra:
  mode: MULTIRUN
  sweep:
    dir: outputs/paper/table1_tails
    subdir: tail${objective.tail}-rho${rho}-seed${seed}
  sweeper:
    params:
      objective.tail: 0,10
      rho: 0.4,0.6
      seed: 3,4
