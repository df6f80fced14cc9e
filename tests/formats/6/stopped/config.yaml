rho: 0.8
slack: 0.0
carry: 100
credit: 0.0
seed: 0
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
optimizer:
  lr: 0.003
  warmup_steps: 10
  clip: 1.0
select: avg
also_test: {}
resume: null
skip_finished: false
dataset:
  name: table
  _target_: lomar.data.logged.Logged
  path: log.csv
  items: null
  capacity: null
  w_max: 120
  n_arrivals: null
  val_share: 0.15
  test_share: 0.15
  val_size: null
  test_size: null
  test_seed: 20000
  test_all: null
  new_items: false
  orders_of: null
  columns:
    episode: null
    arrival: null
    time: null
    item: null
    weight: null
    duration: null
    end: null
    preference: null
    must: null
    cancelled: null
    actual_duration: null
  encoding: null
  decimal: null
  dayfirst: null
  time_format: null
  sheet: null
  items_sheet: null
  period: null
  day_starts: null
  unserved_cost: null
  duration_unit: min
  time_unit: null
  timezone: Europe/Berlin
  keep_running: true
  shift: null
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
