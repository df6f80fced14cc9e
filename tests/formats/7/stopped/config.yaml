rho: 0.5
slack: 0.0
carry: 0.0
credit: 0.0
seed: 2
engine: auto
solver: auto
data_dir: null
report: false
batch_size: 16
objective:
  rollouts: 8
  entropy: 0.01
  tail: 0.0
  hindsight: auto
  shifted: 0.5
  name: ppo
  _target_: lomar.objectives.Ppo
  clip: 0.2
  reuse: 2
  hidden: 32
optimizer:
  lr: 0.05
  warmup_steps: 0
  clip: 1.0
select: avg
allow_rule: false
also_test: {}
resume: null
skip_finished: false
dataset:
  name: spatial
  _target_: lomar.data.synthetic.Spatial
  n_items: 4
  n_arrivals: 12
  capacity: 1
  w_max: 1.0
  val_size: 41
  test_size: 21
  test_seed: 20000
  orders_of: null
  hint_noise: null
  radius: 0.35
  layout_seed: 0
expert:
  name: greedy
  _target_: lomar.experts.Greedy
disposal: none
policy:
  name: bid_prices
  _target_: lomar.policies.BidPricePolicy
  hidden:
  - 4
  sharpness: 20.0
  item_statistics: true
temperature:
  name: exponential
  _target_: lomar.training.temperature.Exponential
  start: 0.3
  end: 0.01
trainer:
  strategy: auto
  accelerator: auto
  devices: 1
  num_nodes: 1
  precision: 32-true
  threads: 1
  max_steps: 6
  validate_every: 2
logger:
  name: csv
