# braindecode's ShallowFBCSPNet (Schirrmeister 2017). Its sizes, made for 250 Hz, are halved.
defaults:
  - braindecode
  - _self_

name: shallow
architecture: ShallowFBCSPNet
rate: 125
options:
  filter_time_length: 13
  pool_time_length: 37
  pool_time_stride: 7
  drop_prob: 0.5
