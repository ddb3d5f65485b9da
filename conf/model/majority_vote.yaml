# The vote of Mayor Torres 2018's three baselines. Any models can be members.
defaults:
  - gaussian@members.gaussian
  - svm@members.svm
  - dbn@members.dbn
  - _self_

name: majority_vote
kind: majority_vote
voting: hard  # hard: the majority decides; soft: the mean probability does
