# Mousavi 2019: common temporal patterns in each band, their log variances, and a shrinkage LDA.
defaults:
  - csp
  - _self_

name: ctp
domain: time
