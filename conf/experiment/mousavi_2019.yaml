# @package _global_
# Mousavi and de Sa 2019: ten balanced subsamples of each participant, each split 4:1, scored by
# accuracy.
defaults:
  - override /preprocess: mousavi_2019
  - override /model: crest
  - override /cv: within_subject
  - _self_

cv:
  repeats: 10
  balance: true
  holdout: 0.2
metric: accuracy
