# @package _global_
# Corbin et al. 2019, continuous classification: a 0.6 s window slides at 32 Hz. Each of ten blocks
# is scored with the threshold and count that cross-validation on the other nine chose.
defaults:
  - override /preprocess: corbin_2019
  - override /model: cca_qda
  - override /cv: within_subject
  - override /online: default
