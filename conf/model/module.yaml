# A network of your own: plugins=[mylab.py] model=module model.architecture=tiny
name: module
kind: module
architecture: null  # a name from @errpnet.register_module
options: {}  # its function's further arguments: model.options.hidden=32
rate: null  # Hz; the network sees the trial averaged to this rate. null keeps the recording's
training:
  steps: 400
  batch_size: 32
  optimizer: adamw
  lr: 1.0e-3
  weight_decay: 0.05
  schedule: cosine
  balance: batches
  mixup: 0.0
  background: 0.0
  validation: 0.0  # the share of the training trials that is held out, for validation curves
