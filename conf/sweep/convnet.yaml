# @package _global_
# A search space for convnet; optuna.yaml says how it is used.
defaults:
  - optuna@sweep
  - override /model: convnet
  - _self_

sweep:
  space:
    model.dropout: interval(0.2, 0.7)
    model.epsilon: tag(log, interval(0.02, 0.5))
    model.smoothing: interval(0.005, 0.04)
    model.teacher: interval(0.0, 0.8)
    model.training.lr: tag(log, interval(0.001, 0.01))
    model.training.background: interval(0.0, 1.5)
