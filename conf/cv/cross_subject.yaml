# Test on each subject after training on all the others.
# folds and shuffle do not apply.
defaults:
  - within_session
  - _self_

name: cross_subject
