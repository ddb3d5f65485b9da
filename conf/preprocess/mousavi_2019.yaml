# Mousavi and de Sa 2019: 90 samples at 100 Hz. Their only filters are those of the bank, which
# the models apply themselves. An amplifier that records offsets, as BioSemi's, needs highpass=0.5.
defaults:
  - default
  - _self_

reference: average
highpass: null
lowpass: null
resample: 100
tmin: 0.05
tmax: 0.95
baseline: null

# The paper gives no rule for choosing channels, components or the noisy sections that it cuts, and
# cleans the whole recording (fit_on=all). Here no trial is left out unless `reject` is set.
cleaning:
  bad_channels: true
  interpolation: spline
  ica: [eye, muscle]
