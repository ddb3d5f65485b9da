# Mousavi 2019: a logistic regression on the probabilities of drm_st and csp_ctp.
name: crest
kind: crest
bands:  # Hz
  [[1, 3], [2, 5], [4, 7], [6, 10], [7, 12], [10, 15], [12, 19], [18, 25], [19, 30], [25, 35], [30, 40]]
rate: 100  # Hz; of the filtered trials, unless the data's is lower
shrinkage: schafer_strimmer  # one weight per band, from the training trials; or a number
keep_power: true  # in the Riemannian distances; false divides each covariance by its trace
pairs: 3  # CSP and CTP filters for each class
inner_folds: 3  # give the scores to stack; null stacks in-sample scores, as the authors do
