# A linear support vector machine, a baseline of Mayor Torres 2018.
name: svm
kind: svm
features:  # as in gaussian.yaml
  channels: [FCz, Cz]
  reference: average
  band: [1, 10]
  rate: 64
  span: [0.15, 0.6]
c: 1.0  # the penalty on a trial inside the margin
