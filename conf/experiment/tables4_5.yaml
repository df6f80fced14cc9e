# @package _global_
# Tables 4 and 5: gMission, trained on 10 x 60 and tested on 20 samples of 10 x 60 and on one of 100 x 100.
defaults:
  - override /dataset: gmission
  - override /policy: paper

skip_finished: true
trainer:
  max_steps: 1000
also_test:
  by_rho:
    rho: [0.4, 0.6, 0.8, 0.9]
    dataset: {test_size: 20000}
  large:
    rho: [0.4, 0.6, 0.8, 0.9]
    dataset: {n_items: 100, n_arrivals: 100}

hydra:
  mode: MULTIRUN
  sweep:
    dir: outputs/paper/tables4_5
    subdir: ${policy.name}-${expert.name}-rho${rho}-seed${seed}
  sweeper:
    params:
      rho: 0.0,0.4,0.6,0.8,0.9
      seed: 0,1,2
