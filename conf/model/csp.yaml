# Mousavi 2019: common spatial patterns in each band, their log variances, and a shrinkage LDA.
name: csp
kind: common_patterns
bands:  # Hz
  [[1, 3], [2, 5], [4, 7], [6, 10], [7, 12], [10, 15], [12, 19], [18, 25], [19, 30], [25, 35], [30, 40]]
rate: 100  # Hz; of the filtered trials, unless the data's is lower
shrinkage: schafer_strimmer  # one weight per band, from the training trials; or a number
domain: space  # space (CSP), time (CTP) or both (CSP, then CTP on its output)
pairs: 3  # filters for each class
