# Tang 2021, as published: pyRiemann's ERPCovariances(estimator="oas") and TangentSpace(), then
# scikit-learn's LogisticRegression().
defaults:
  - tangent_space
  - _self_

name: tangent_space_paper
rank: null
shrinkage: oas
balanced: false
