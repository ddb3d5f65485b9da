# Omedes et al.: 800 ms at 256 Hz, with the reference as recorded (theirs was the left earlobe).
defaults:
  - default
  - _self_

reference: null
highpass: 0.5
lowpass: null
notch: 50
resample: 256
tmin: 0.0
tmax: 0.8
baseline: null

# They regress on horizontal, vertical and radial EOG: name yours in eog_derivations.
cleaning:
  eog_regression: true
