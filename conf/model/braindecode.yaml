# Any classifier of braindecode: model=braindecode model.architecture=EEGITNet
name: braindecode
kind: braindecode
architecture: EEGInceptionERP  # a class of braindecode.models
options: {}  # that class's own arguments: +model.options.drop_prob=0.25
rate: 128  # Hz; the network sees the trial at this rate. null keeps the recording's
pretrained: null  # weights to fine-tune: a folder from save_pretrained, or a Hugging Face hub name
training:
  steps: 400
  batch_size: 32
  optimizer: adamw
  lr: 3.0e-3
  weight_decay: 0.05
  schedule: cosine
  balance: batches
  mixup: 0.0
  validation: 0.0  # the share of the training trials that is held out, for validation curves
