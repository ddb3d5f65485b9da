# errpnet inspect: show what is in some recordings, and the command to train on them.
defaults:
  - _self_
  - data: files

plugins: []  # .py files or modules that add networks, readers, data sets and metrics
