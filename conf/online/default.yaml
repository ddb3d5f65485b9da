# @package _global_
# Train and score a detector that slides over continuous recordings, with no marker to tell it
# when to look. The window is that of `preprocess`, and `cv` says how the blocks are held out.
online:
  rate: 32  # windows a second
  # Threshold and count are tuned among these by inner cross-validation. One value fixes either.
  # The low thresholds are for models such as fusion, whose posteriors follow the rate of errors.
  threshold: [0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.55, 0.6, 0.65, 0.7, 0.75, 0.8, 0.85, 0.88,
    0.9, 0.92, 0.94, 0.96, 0.97, 0.98, 0.99, 0.995, 0.998, 0.999, 0.9999, 0.99999, 0.999999,
    0.99999999]
  count: [1, 2, 3, 4, 5, 6, 7, 8]
  combine: consecutive  # consecutive: `count` windows in a row reach it; average: their mean does
  false_alarms: null  # a budget per minute: tune for the most hits within it, in place of the MCC
  refractory: 1.0  # seconds after a detection in which there is no other
  start: null  # the event that starts a trial, if there is one; auto looks for it
  dead_time: 0.25  # seconds after that event that no window may hold
  # A hit places the error within this many seconds of its true onset. A trial is a false positive
  # if a detection's window starts more than this before the onset.
  tolerance: 0.3
  background: null  # background windows to train on, per error; null is 10, or 0 with data.correct

preprocess:
  causal: true
cv:
  shuffle: false
metric: mcc  # or hit_rate or auc
