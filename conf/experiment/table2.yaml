# @package _global_
# Figure 4 and Table 2: the secretary experts, and one test instance in 100 x 100 random orders.
defaults:
  - override /dataset: movielens
  - override /policy: forecast

skip_finished: true
trainer:
  max_steps: 200
also_test:
  orders:
    dataset: {orders_of: 0, test_size: 10000}

hydra:
  mode: MULTIRUN
  sweep:
    dir: outputs/paper/table2
    subdir: ${expert.name}-rho${rho}-seed${seed}
  sweeper:
    params:
      expert: skip_greedy,osm
      rho: 0.0,0.2,0.4,0.6,0.8
