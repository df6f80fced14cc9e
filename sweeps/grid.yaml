name: rho-expert-disposal
method: grid
metric:
  name: val/best
  goal: maximize
parameters:
  rho:
    values: [0.2, 0.4, 0.6, 0.8]
  expert:
    values: [greedy, heaviest, threshold, primal_dual]
  disposal:
    values: [none, free]
command:
  - ${env}
  - lomar
  - train
  - ${args_no_hyphens}
