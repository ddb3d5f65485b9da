# @package _global_
# Tang et al. 2021: 10 x 10 stratified folds within each participant, scored by accuracy.
defaults:
  - override /preprocess: tang_2021
  - override /model: tangent_space_paper
  - override /cv: within_subject
  - _self_

cv:
  folds: 10
  repeats: 10
metric: accuracy
