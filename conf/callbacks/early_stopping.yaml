# Stop when the validation loss no longer falls, and keep the best epoch's weights.
# It holds out model.training.validation of each training fold, or a fifth where that is 0.
early_stopping:
  _target_: errpnet.models.callbacks.EarlyStoppingAtBest
  monitor: val/loss  # or val/auc, with mode max
  mode: min
  patience: 10  # epochs
  min_delta: 0.0
