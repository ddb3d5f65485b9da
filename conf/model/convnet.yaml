# Mayor Torres's recipe (ZCA, random crops, two conv-pool stages, ELU), sized for a few hundred
# trials on any montage.
name: convnet
kind: convnet
rate: 100  # Hz; the network sees the trial at this rate, and the sizes below count its samples
whitening: train  # ZCA over channels: train (fitted on the training set), trial or none
epsilon: 0.1  # added to ZCA's eigenvalues, as a share of their mean
crop: ${crop}
crop_size: 0.95  # where crop.size is null
filters: [32, 32]
kernels: [9, 5]  # the first also spans all channels
dropout: 0.5
training:
  steps: 300
  batch_size: 32
  optimizer: adamw
  lr: 3.0e-3
  weight_decay: 0.05
  schedule: cosine
  balance: batches
  mixup: 1.0
