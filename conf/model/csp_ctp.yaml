# Mousavi 2019: each band's projections on CSP and CTP filters, and a shrinkage LDA.
defaults:
  - csp
  - _self_

name: csp_ctp
domain: both
