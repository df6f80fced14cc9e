rho: 0.8
slack: 0.0
carry: 5
credit: 0.0
seed: 0
engine: auto
solver: auto
data_dir: null
report: false
batch_size: 2
objective:
  rollouts: 8
  entropy: 0.01
  tail: 0.0
  hindsight: auto
  shifted: 0.5
optimizer:
  lr: 0.003
  warmup_steps: 10
  clip: 1.0
select: avg
also_test: {}
resume: null
skip_finished: false
dataset:
  name: ads
  _target_: lomar.data.traffic.Ads
  n_items: 3
  n_arrivals: 250
  degree: 2
  days: 14
  layout_seed: 0
  capacity: null
  w_max: null
  val_size: null
  test_size: null
  test_seed: 20000
  orders_of: null
expert:
  name: resolve
  _target_: lomar.experts.Resolve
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
  max_steps: 4
  validate_every: 2
logger:
  name: csv
