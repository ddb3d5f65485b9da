# Stop when the validation loss no longer falls, and keep the best epoch's weights.
# It holds out model.training.validation of each training fold, or a fifth where that is 0.
early_stopping:
  _target_: errpnet.models.callbacks.EarlyStoppingAtBest
  monitor: val/loss  # or val/auc
  mode: null  # min or max; null is min for a loss, and max for any other score
  patience: 10  # epochs
  min_delta: 0.0
