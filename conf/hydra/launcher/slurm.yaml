# One SLURM job for each job of the sweep, with one task for each GPU. Needs the `submitit` extra.
defaults:
  - submitit_slurm

partition: null
timeout_min: 60
nodes: 1
gpus_per_node: 1  # with 0, a job has one task unless you set more
tasks_per_node: ${.gpus_per_node}
cpus_per_task: 2
mem_gb: 16
signal_delay_s: 120
max_num_timeout: 10  # a requeued job finds its last.ckpt and carries on
