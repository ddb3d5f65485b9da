# Mousavi 2019: the distances of drm_s and drm_t in one logistic regression.
defaults:
  - drm_s
  - _self_

name: drm_st
domain: both
