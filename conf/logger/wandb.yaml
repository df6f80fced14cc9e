name: wandb
project: null  # as W&B's own settings have it, else lomar
entity: null
group: null  # in a sweep, its folder
run_name: null  # in a sweep, what varies
