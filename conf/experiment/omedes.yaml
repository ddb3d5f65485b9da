# @package _global_
# Omedes et al. With errpnet analyze, conf/analysis/omedes.yaml adds the paper's analysis.
# With errpnet train, this decodes coherence in the paper's window, which it leaves as future work.
defaults:
  - override /preprocess: omedes
  - override /model: coherence
