# The settings that all three Hydra commands share. docs/configuration.md explains each.
defaults:
  - _self_
  - dataset: spatial
  - expert: greedy
  - disposal: none
  - objective: reinforce
  - policy: bid_prices
  - temperature: exponential
  - trainer: auto
  - logger: wandb

rho: 0.8
slack: 0.0
carry: 0.0
credit: 0.0
seed: 0
engine: auto
solver: auto
data_dir: null
report: true

batch_size: auto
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
# callbacks.NAME, scheduler and module take a _target_ and its arguments, as optimizer may.
select: avg
allow_rule: true
also_test: {}
resume: null
skip_finished: false

hydra:
  output_subdir: null  # the job writes config.yaml itself, once it knows that it overwrites nothing
  job_logging:  # the console only, and from other libraries only warnings
    root:
      level: WARNING
      handlers: [console]
    handlers:
      console:
        stream: ext://sys.stderr
      file:
        delay: true
  run:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
  sweep:
    dir: outputs/${oc.env:LOMAR_SLURM_FOLDER,${now:%Y-%m-%d}/sweep-${now:%H-%M-%S-%f}}
  callbacks:
    sweep:
      _target_: lomar.cli.sweep.Watch
  help:
    template: |-
      ${hydra.help.header}
      Choose from each group with GROUP=OPTION:

      $APP_CONFIG_GROUPS
      Set any of these with KEY=VALUE:

      $CONFIG
      --hydra-help lists Hydra's own flags.
