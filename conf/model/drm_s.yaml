# Mousavi 2019: in each band, the distances of a trial's spatial covariance to the Riemannian mean
# of each class, and a logistic regression.
name: drm_s
kind: drm
bands:  # Hz
  [[1, 3], [2, 5], [4, 7], [6, 10], [7, 12], [10, 15], [12, 19], [18, 25], [19, 30], [25, 35], [30, 40]]
rate: 100  # Hz; of the filtered trials, unless the data's is lower
shrinkage: schafer_strimmer  # one weight per band, from the training trials; or a number
domain: space  # of the covariances: space, time or both
keep_power: true  # false divides each covariance by its trace
