strategy: auto
accelerator: auto
devices: 1
num_nodes: 1
precision: 32-true
threads: auto
max_steps: auto
validate_every: auto
