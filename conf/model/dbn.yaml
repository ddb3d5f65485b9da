# A deep belief network, a baseline of Mayor Torres 2018.
name: dbn
kind: dbn
features:  # as in gaussian.yaml
  channels: [FCz, Cz]
  reference: average
  band: [1, 10]
  rate: 64
  span: [0.15, 0.6]
hidden: [20, 100]  # sigmoid units in each RBM
pretraining:  # contrastive divergence, one RBM after the other
  passes: 100  # over the training trials
  batch_size: 32
  lr: 0.01
training:
  steps: 2500
  batch_size: 32
  optimizer: sgd
  lr: 0.15
  weight_decay: 1.0e-4
  balance: batches
  validation: 0.0  # the share of the training trials that is held out, for validation curves
