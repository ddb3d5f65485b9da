# braindecode's Deep4Net (Schirrmeister 2017). Its own kernels of 10 and pools of 3 need 441
# samples, more than an ErrP lasts. These need 76, which is 0.475 s.
defaults:
  - braindecode
  - _self_

name: deep4
architecture: Deep4Net
rate: 160
options:
  filter_time_length: 5
  filter_length_2: 5
  filter_length_3: 5
  filter_length_4: 5
  pool_time_length: 2
  pool_time_stride: 2
  drop_prob: 0.5
