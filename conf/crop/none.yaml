# The whole epoch.
defaults:
  - random
  - _self_

mode: none
