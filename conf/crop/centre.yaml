# One crop from the middle of the epoch, in training and at test time.
defaults:
  - random
  - _self_

mode: centre
