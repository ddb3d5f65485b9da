# errpnet train: cross-validate a decoder, then fit and save one model per subject.
defaults:
  - _self_
  - data: simulated
  - preprocess: default
  - model: convnet
  - crop: random
  - cv: within_session
  - trainer: default
  - callbacks: null
  - logger: csv
  - online: null
  - sweep: null
  - experiment: null

plugins: []  # .py files or modules that add networks, readers, data sets and metrics
seed: 0
out: null  # the run folder; by default runs/<date>_<time>_<model>
checkpoint_dir: null  # by default checkpoints/<the run folder's name>
resume: false  # go on with the unfinished run in `out`
report: true  # false draws no figure, and writes no report.html
# The headline score: auc, balanced_accuracy, accuracy, recall_error, recall_correct, mcc or a
# plugin's.
metric: auc
breakdown: null  # also score by `event`, `run` or a column of the trials' metadata
# Also decode from the eyes, the signal before the event and the order of the trials: controls.csv.
controls: true
# How a trial is called an error. null: by the model's own rule. Otherwise its probabilities are
# calibrated on held-out training trials, and the threshold suits the class balance (balanced) or
# the number of false alarms that a missed error is worth.
cost: null

transfer:
  others: false  # pretrain each subject's model on all the other subjects
  checkpoint: null  # fine-tune this one; its model, window and filters replace the ones set here
  align: null  # euclidean or riemann: whiten each subject by its own mean covariance
  # What a test trial is aligned by: training (nothing from other test trials), earlier (also the
  # test trials before it) or all (all of them). The last two label their scores.
  align_on: training
