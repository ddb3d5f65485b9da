# The recommended decoder. Set a member to null to leave it out: model.members.network=null.
defaults:
  - toeplitz_lda@members.waveform
  - tangent_ridge@members.covariance
  - tangent_ridge@members.focused
  - tangent_ridge@members.delta
  - tangent_ridge@members.theta
  - convnet@members.network
  - _self_

name: fusion
kind: fusion
members:
  focused: {focus: 3, rank: 3, shrinkage: 0.1, ridge: 0.015}
  delta: {band: [1, 4], smoothing: 0, components: 24, rank: 0, shrinkage: 0.01, ridge: 0.015}
  theta: {band: [4, 8], smoothing: 0, components: 24, rank: 0, shrinkage: 0.01, ridge: 0.015}
  network: {teacher: 0, training: {steps: 200, background: 0.7}}
# What each member counts for, once their scores have the same spread.
weights: {waveform: 1.5, covariance: 1.0, focused: 0.5, delta: 0.4, theta: 0.4, network: 1.0}
# The same for a model of three subjects or more. Covariances carry over to a new person best.
pooled_weights: {waveform: 0.7, covariance: 1.0, focused: 0.7, delta: 0.5, theta: 0.5, network: 0.1}
folds: 3  # inner folds, whose held-out scores give that spread and calibrate the sum
cost: balanced  # or how many false alarms a missed error is worth; 1 gives the best accuracy
