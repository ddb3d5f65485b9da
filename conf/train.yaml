# errpnet train: cross-validate a decoder, then fit and save one model per subject.
defaults:
  - _self_
  - data: simulated
  - preprocess: default
  - model: convnet
  - crop: random
  - cv: within_session
  - trainer: default
  - logger: csv
  - experiment: null

seed: 0
out: null  # the run folder; by default runs/<date>_<time>_<model>
checkpoint_dir: null  # by default checkpoints/<the run folder's name>
resume: false  # go on with the unfinished run in `out`
metric: auc  # the headline score: auc, balanced_accuracy, accuracy, recall_error or mcc
breakdown: null  # also score by `event`, `run` or a column of the trials' metadata
