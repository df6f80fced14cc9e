# @package _global_
# The default policy, picked on 1,000 instances. The model trained at rho = 0 is also tested with a guard: DRL-OS.
skip_finished: true
dataset:
  val_size: 1000
also_test:
  by_rho:
    rho: [0.4, 0.6, 0.8, 0.9]

hydra:
  mode: MULTIRUN
  sweep:
    dir: outputs/targets
    subdir: ${dataset.name}-rho${rho}-seed${seed}
  sweeper:
    params:
      dataset: movielens,gmission
      rho: 0.0,0.4,0.6,0.8,0.9
      seed: 0,1,2
