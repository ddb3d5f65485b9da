# A sweep for Weights & Biases, whose agents run train.py: wandb sweep conf/wandb_sweep.yaml
# It ranks runs by their test scores, so its best is biased; docs/sweeps.md says what is not.
program: train.py
method: bayes
metric: {name: auc, goal: maximize}
run_cap: 30
command:
  - ${env}
  - ${interpreter}
  - ${program}
  - model=convnet
  - logger=wandb
  # Add your data here, one setting a line: data.path=..., data.error=..., data.correct=...
  - ${args_no_hyphens}
parameters:
  model.dropout: {distribution: uniform, min: 0.2, max: 0.7}
  model.epsilon: {distribution: log_uniform_values, min: 0.02, max: 0.5}
  model.smoothing: {distribution: uniform, min: 0.005, max: 0.04}
  model.teacher: {distribution: uniform, min: 0.0, max: 0.8}
  model.training.lr: {distribution: log_uniform_values, min: 0.001, max: 0.01}
  model.training.background: {distribution: uniform, min: 0.0, max: 1.5}
