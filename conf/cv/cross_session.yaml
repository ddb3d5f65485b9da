# Test on each session of a subject after training on that subject's others.
# folds and shuffle do not apply.
defaults:
  - within_session
  - _self_

name: cross_session
