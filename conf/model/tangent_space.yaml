# Tang 2021's method with the prototypes cut to low rank, which is several times faster.
# tangent_space_paper is the exact one.
name: tangent_space
kind: tangent_space
rank: 8  # rows kept of each class's mean response, by SVD; null keeps one per channel
shrinkage: 0.03  # of each covariance toward a sphere; or oas, ledoit_wolf, schafer_strimmer
mean: riemann  # where the tangent space touches: riemann, log_euclidean or arithmetic
l2: 1.0  # the logistic regression's penalty: 1/C in scikit-learn
balanced: true  # the classes count equally; false weighs each by its number of trials
