# errpnet predict: score new recordings with a checkpoint.
# data.error and data.correct default to the events that the checkpoint was trained on.
defaults:
  - _self_
  - data: files

plugins: []  # .py files or modules that add networks, readers, data sets and metrics
checkpoint: null
out: null  # by default runs/<date>_<time>_predict
device: auto
