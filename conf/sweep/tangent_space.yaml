# @package _global_
# A search space for tangent_space; optuna.yaml says how it is used.
defaults:
  - optuna@sweep
  - override /model: tangent_space
  - _self_

sweep:
  space:
    model.rank: choice(2, 4, 8, 16)
    model.shrinkage: tag(log, interval(0.003, 0.3))
    model.l2: tag(log, interval(0.03, 100.0))
