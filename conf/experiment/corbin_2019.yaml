# @package _global_
# Corbin et al. 2019, offline: CCA and QDA in 10 folds within each session, scored by MCC.
defaults:
  - override /preprocess: corbin_2019
  - override /model: cca_qda
  - override /cv: within_session

preprocess:
  cleaning:
    eog_regression: false  # it did not help them, and their results go without it
metric: mcc
