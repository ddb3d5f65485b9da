# For epochs that are ready: cut the window and change nothing else.
defaults:
  - default
  - _self_

highpass: null
lowpass: null
baseline: null
