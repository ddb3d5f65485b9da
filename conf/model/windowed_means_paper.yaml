# The windowed means of Mousavi 2019.
defaults:
  - windowed_means
  - _self_

name: windowed_means_paper
window: 0.1
band: [0.5, 10]
