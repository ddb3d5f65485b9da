# Train on each subject's first trials, and test on those after the largest size.
# A fold goes by its size. Add transfer.others=true to start from the other subjects.
defaults:
  - within_session
  - _self_

name: calibration
sizes: [25, 50, 100, 150]
