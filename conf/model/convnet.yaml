# Mayor Torres's recipe (ZCA, random crops, two conv-pool stages, ELU), sized for a few hundred
# trials on any montage.
name: convnet
kind: convnet
rate: 50  # Hz; the network sees the trial at this rate, and the sizes below count its samples
smoothing: 0.02  # seconds; the Gaussian that smooths each trial first
whitening: train  # ZCA over channels: train (fitted on the training set), trial or none
epsilon: 0.1  # added to ZCA's eigenvalues, as a share of their mean
crop: ${crop}
crop_size: 0.97  # where crop.size is null
filters: [48, 32]
kernels: [5, 3]  # the first also spans all channels
dropout: 0.5
teacher: 0.5  # the share of each target that comes from a toeplitz_lda fitted on the same trials
training:
  steps: 400
  batch_size: 32
  optimizer: adamw
  lr: 3.0e-3
  weight_decay: 0.05
  schedule: cosine
  balance: batches
  mixup: 1.0
  background: 1.2  # add this multiple of another trial's background EEG to each
  validation: 0.0  # the share of the training trials that is held out, for validation curves
