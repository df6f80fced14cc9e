# @package _global_
# Figure 4 and Table 2: a secretary expert, and one test instance in 100 x 100 random orders.
defaults:
  - override /dataset: movielens
  - override /policy: paper
  - override /expert: skip_greedy

skip_finished: true
trainer:
  max_steps: 500
also_test:
  orders:
    dataset: {orders_of: 0, test_size: 10000}

hydra:
  mode: MULTIRUN
  sweep:
    dir: outputs/paper/table2
    subdir: ${policy.name}-${expert.name}-rho${rho}-seed${seed}
  sweeper:
    params:
      rho: 0.0,0.2,0.4,0.6,0.8
      seed: 0,1,2
