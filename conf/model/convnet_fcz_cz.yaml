# Mayor Torres 2018's ConvNet for two channels.
defaults:
  - convnet_paper
  - _self_

name: convnet_fcz_cz
channels: [FCz, Cz]
kernels: [[2, 20], [1, 10]]
pools: [[1, 5], [1, 1]]
strides: [[1, 2], [1, 1]]
