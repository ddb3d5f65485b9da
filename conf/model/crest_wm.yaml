# Mousavi 2019: crest with windowed means as a third member.
defaults:
  - crest
  - _self_

name: crest_wm
means:  # the settings of windowed_means
  window: 0.1
  band: [0.5, 10]
