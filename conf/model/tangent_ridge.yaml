# Prototype covariances of smoothed trials at 50 Hz, and a ridge regression in their tangent space.
name: tangent_ridge
kind: tangent_ridge
smoothing: 0.02  # seconds; the Gaussian that smooths each trial
band: null  # [low, high] in Hz; null is all
components: 48  # the most principal components of the channels that are kept
focus: 0  # keep only this many directions, those in which the class means differ most; 0 is all
rank: 8  # rows of each prototype; 0 leaves the trial's own covariance alone
shrinkage: 0.03  # of each covariance toward a sphere
ridge: 0.004  # as a share of the tangent vectors' summed square
