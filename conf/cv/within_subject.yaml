# Join each subject's sessions in order, and split them as one.
defaults:
  - within_session
  - _self_

name: within_subject
