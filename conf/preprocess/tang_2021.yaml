# Tang et al. 2021: 128 samples at 256 Hz, the part of their epochs that the classifier sees.
defaults:
  - default
  - _self_

reference: average
highpass: 1.0
lowpass: 100.0
notch: [50, 100]
resample: 256
tmin: 0.1
tmax: 0.6
baseline: [-0.5, 0.0]

# The paper gives no rule for choosing the eye components, and fits ICA on the whole recording
# (fit_on=all).
cleaning:
  ica: eye
