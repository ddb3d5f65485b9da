# @package _global_
# A search space for tangent_net; optuna.yaml says how it is used.
defaults:
  - optuna@sweep
  - override /model: tangent_net
  - _self_

sweep:
  space:
    model.filters: choice(8, 16, 32)
    model.rank: choice(2, 4, 8)
    model.shrinkage: tag(log, interval(0.003, 0.3))
    model.training.lr: tag(log, interval(0.00001, 0.001))
