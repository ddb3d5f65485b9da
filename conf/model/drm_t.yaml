# Mousavi 2019: drm_s on temporal covariances.
defaults:
  - drm_s
  - _self_

name: drm_t
domain: time
