# braindecode's EEGNet (Lawhern 2018).
defaults:
  - braindecode
  - _self_

name: eegnet
architecture: EEGNet
rate: 100
options:
  F1: 8  # temporal filters
  D: 2  # spatial filters for each
  kernel_length: 64
  drop_prob: 0.25
  batch_norm_momentum: 0.1  # its own 0.01 has not settled after a few hundred steps
