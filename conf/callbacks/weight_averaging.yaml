# Validate and keep an exponential moving average of the weights.
weight_averaging:
  _target_: pytorch_lightning.callbacks.EMAWeightAveraging
  decay: 0.98  # per step; the average spans about 1 / (1 - decay) steps
