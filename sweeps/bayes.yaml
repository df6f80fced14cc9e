name: hyperparameters
method: bayes
run_cap: 50
metric:
  name: val/best  # the best validation AVG so far, as a sweep ranks by a metric's last value
  goal: maximize
parameters:
  optimizer.lr:
    distribution: log_uniform_values
    min: 0.0003
    max: 0.01
  objective.entropy:
    distribution: log_uniform_values
    min: 0.001
    max: 0.05
  objective.rollouts:
    values: [4, 8, 16]
  temperature.start:
    distribution: log_uniform_values
    min: 0.1
    max: 2.0
  policy.sharpness:
    distribution: log_uniform_values
    min: 10.0
    max: 60.0
command:
  - ${env}
  - lomar
  - train
  - ${args_no_hyphens}
