# @package _global_
# Consistency against robustness: train with perfect hints, and test with ever more random ones, for several rho.
skip_finished: true
allow_rule: false
dataset:
  hint_noise: 0.0
also_test:
  noise_10:
    dataset: {hint_noise: 0.1}
  noise_25:
    dataset: {hint_noise: 0.25}
  noise_50:
    dataset: {hint_noise: 0.5}
  noise_75:
    dataset: {hint_noise: 0.75}
  noise_100:
    dataset: {hint_noise: 1.0}

hydra:
  mode: MULTIRUN
  sweep:
    dir: outputs/consistency/${dataset.name}
    subdir: ${policy.name}-${expert.name}-rho${rho}-seed${seed}
  sweeper:
    params:
      rho: 0.0,0.4,0.6,0.8,0.9
      seed: 0,1,2
