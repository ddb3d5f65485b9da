# The run folder, and a Weights & Biases run with the config, live curves, scores and checkpoints.
name: wandb
project: errpnet
entity: null
group: null
tags: []
mode: null  # online or offline; null follows WANDB_MODE
