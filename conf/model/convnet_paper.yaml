# Mayor Torres 2018, as published. Sizes are [channels, samples].
name: convnet_paper
kind: convnet_paper
channels: null
whitening: trial  # ZCA over channels: trial, train (fitted on the training set) or none
epsilon: 0.1  # added to ZCA's eigenvalues, as a share of their mean
crop: ${crop}
crop_size: 64  # where crop.size is null
crop_channels: 64  # with fewer channels than this, all of them
filters: [128, 64]
kernels: [[20, 20], [10, 10]]
pools: [[5, 5], [2, 2]]
strides: [[2, 2], [2, 2]]  # of the pools
training:
  steps: 1200
  batch_size: 120
  optimizer: adam
  lr: 1.0e-4
  weight_decay: 0.002
  schedule: constant
  balance: loss
  mixup: 0.0
  validation: 0.0  # the share of the training trials that is held out, for validation curves
