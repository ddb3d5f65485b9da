# Minimum distance to each class's Riemannian mean, on the covariances of ERP super-trials.
name: mdm
kind: mdm
rank: 4  # rows kept of each class's mean response, by SVD; null keeps one per channel
shrinkage: oas  # of each covariance toward a sphere: a number, oas, ledoit_wolf or schafer_strimmer
