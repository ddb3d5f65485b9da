# Corbin et al. 2019: 39 samples at 64 Hz, causal because the decoder runs online. Their spatial
# filter is the model's CCA; they also tried reference=average and reference=laplacian. They name
# no start for the window, but find the response after 0.2 s.
defaults:
  - default
  - _self_

reference: null
highpass: 1.0
lowpass: 10.0
filter_order: 2
causal: true
resample: 64
tmin: 0.2
tmax: 0.81
baseline: null

# They fit it on a calibration recording (eog_calibration_path). It did not help them, and their
# competition entry goes without it.
cleaning:
  eog_regression: true
