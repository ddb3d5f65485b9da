# An LDA that assumes stationary noise and a smooth response: the best of the fast models.
name: toeplitz_lda
kind: toeplitz_lda
window: 0.03  # seconds in each mean
smoothing: 0.02  # seconds; the Gaussian that smooths the difference of the class means
stationarity: 0.7  # the share of the noise covariance that depends on the lag alone
shrinkage: 0.03  # of the noise covariance toward a sphere
