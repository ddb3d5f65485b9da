# @package _global_
# Mayor Torres et al. 2018: the 64-channel ConvNet, in 10 folds within each session. The paper's
# "error detection accuracy" is the recall of errors. Its data is data=bnci2015_013.
defaults:
  - override /preprocess: mayor_torres_2018
  - override /model: convnet_paper
  - override /crop: random
  - override /cv: within_session

metric: recall_error
