# tangent_space as a network: spatial filters, prototypes and the linear head train end to end.
name: tangent_net
kind: tangent_net
filters: null  # how many spatial filters; null is one per channel, and fewer start as xDAWN's
rank: 8  # prototypes per class; null is one per filter
shrinkage: 0.03  # of each covariance toward a sphere; or oas, ledoit_wolf, schafer_strimmer
start: closed_form  # tangent_space's solution; or random, which needs more steps and a higher lr
training:
  steps: 40
  batch_size: 32
  optimizer: adamw
  lr: 1.0e-4  # higher rates overfit a few hundred trials, which the start already separates
  weight_decay: 1.0  # pulls the weights toward their start, not toward zero
  schedule: cosine
  balance: batches
  mixup: 0.0
  validation: 0.0  # the share of the training trials that is held out, for validation curves
