# @package _global_
# The default settings on both of the paper's datasets, also tested on 20 samples.
skip_finished: true
also_test:
  samples:
    dataset: {test_size: 20000}

hydra:
  mode: MULTIRUN
  sweep:
    dir: outputs/paper/default_policy
    subdir: ${dataset.name}-rho${rho}-seed${seed}
  sweeper:
    params:
      dataset: movielens,gmission
      rho: 0.0,0.4,0.6,0.8,0.9
      seed: 0,1,2
