# Mayor Torres et al. 2018: 563 samples at 512 Hz. The paper names no reference, no filter and no
# start for the window, so those are errpnet's choice.
defaults:
  - default
  - _self_

reference: average
highpass: 1.0
lowpass: 40.0
resample: 512
tmin: -0.1
tmax: 1.0
baseline: mean

# EEGLAB's clean_rawdata at its defaults, the four nearest channels, then ADJUST.
cleaning:
  bad_channels: true
  interpolation: nearest
  asr: 20
  ica: adjust
