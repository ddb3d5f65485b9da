# @package _global_
# What experiment=mayor_torres_2018 changes in conf/analyze.yaml: its figure 2, and its ANOVAs.
preprocess:
  tmin: -0.2
  tmax: 1.0
window: [-0.2, 1.0]
erp:  # the window of the paper's maps; it names none for its tests
  test_windows: [[0.26, 0.32]]
  session_window: [0.26, 0.32]
ers: null
connectivity: null
