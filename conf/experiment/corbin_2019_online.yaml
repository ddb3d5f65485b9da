# @package _global_
# Corbin et al. 2019, continuous classification: a 0.6 s window slides at 32 Hz. Each of ten blocks
# is scored with the threshold and count that cross-validation on the other nine chose.
defaults:
  - override /preprocess: corbin_2019
  - override /model: cca_qda
  - override /cv: within_subject
  - override /online: default

preprocess:
  cleaning:
    eog_regression: false  # it did not help them, and their results go without it
online:
  start: auto
  threshold: ${oc.select:thresholds.${model.kind},${thresholds.other}}

# The paper's range goes with the paper's model. Other models need that of online=default.
thresholds:
  cca_qda: [0.5, 0.51, 0.52, 0.53, 0.54, 0.55, 0.56, 0.57, 0.58, 0.59, 0.6, 0.61, 0.62, 0.63, 0.64,
    0.65, 0.66, 0.67, 0.68, 0.69, 0.7, 0.71, 0.72, 0.73, 0.74, 0.75, 0.76, 0.77, 0.78, 0.79, 0.8,
    0.81, 0.82, 0.83, 0.84, 0.85, 0.86, 0.87, 0.88, 0.89, 0.9, 0.91, 0.92, 0.93, 0.94, 0.95, 0.96,
    0.97, 0.98, 0.99]
  other: [0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.55, 0.6, 0.65, 0.7, 0.75, 0.8, 0.85, 0.88, 0.9,
    0.92, 0.94, 0.96, 0.97, 0.98, 0.99, 0.995, 0.998, 0.999, 0.9999, 0.99999, 0.999999, 0.99999999]
