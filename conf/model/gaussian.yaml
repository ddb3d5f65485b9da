# The Gaussian classifier of Chavarriaga and Millán, a baseline of Mayor Torres 2018.
name: gaussian
kind: gaussian
features:
  channels: [FCz, Cz]  # null is all
  reference: average  # over all channels, before some are picked; or null
  band: [1, 10]  # Hz, or null
  rate: 64  # Hz
  span: [0.15, 0.6]  # seconds from the event, as far as the window reaches; null is all of it
prototypes: 3  # of each class
variance_lr: 1.0e-4  # per trial
training:
  steps: 100
  batch_size: 32
  optimizer: sgd
  lr: 1.0e-3  # of the prototypes' means, per trial
  balance: batches
  validation: 0.0  # the share of the training trials that is held out, for validation curves
