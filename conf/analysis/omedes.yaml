# @package _global_
# What experiment=omedes changes in conf/analyze.yaml.
preprocess:  # a wavelet of 12 cycles at 3 Hz reaches 1.3 s beyond the window
  tmin: -2.8
  tmax: 2.8
window: [-1.5, 1.5]
ers:
  cycles: 12
  baseline: [-1.5, -0.5]
connectivity:
  model: full
  order: 11
  rate: null
  remove_evoked: false
  standardize: true
  subject_correction: none
  psi_times: [-0.5, 0.6]
