# @package _global_
# The instances of Table 3, played with real free disposal. The table itself scores the models of table1 again.
defaults:
  - override /dataset: movielens_pairs
  - override /policy: paper
  - override /disposal: free

skip_finished: true
trainer:
  max_steps: 200

hydra:
  mode: MULTIRUN
  sweep:
    dir: outputs/paper/table3
    subdir: pairs-${policy.name}-${expert.name}-rho${rho}-seed${seed}
  sweeper:
    params:
      rho: 0.0,0.2,0.4,0.6,0.8
      seed: 0,1,2
