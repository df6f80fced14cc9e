# @package _global_
# Table 3 and Figure 5: free disposal on MovieLens 5 x 60.
defaults:
  - override /dataset: movielens
  - override /policy: paper
  - override /disposal: free

skip_finished: true
trainer:
  max_steps: 200
dataset:
  n_items: 5

hydra:
  mode: MULTIRUN
  sweep:
    dir: outputs/paper/table3
    subdir: ${policy.name}-${expert.name}-rho${rho}-seed${seed}
  sweeper:
    params:
      expert: heaviest,greedy
      rho: 0.0,0.2,0.4,0.6,0.8
      seed: 0,1,2
