# errpnet analyze: how errors differ from correct trials. Times are in seconds from the event.
defaults:
  - data: simulated
  - preprocess: default
  - _self_
  # An experiment may choose these for training. They play no part here.
  - optional model: null
  - optional crop: null
  - optional cv: null
  - optional online: null
  - experiment: null
  # An experiment's own changes to this file, if it has any. (The suffix lets it be null.)
  - optional analysis: ${experiment}.yaml

preprocess:  # wider than `window`, since wavelets and sliding windows reach beyond it
  tmin: -1.0
  tmax: 1.5

plugins: []  # .py files or modules that add networks, readers, data sets and metrics
seed: 0
out: null  # by default runs/<date>_<time>_analyze
channels: null  # for waveforms, peaks and ERS; null is FCz and Cz, or what is nearest to them
window: [-0.5, 1.0]  # what is shown and tested over time
breakdown: null  # also draw waveforms by `event`, `session` or a column of the trials' metadata
alpha: 0.05  # the level of every test and interval, and the false discovery rate
resamples: 1000  # for bootstraps and permutations

erp:
  baseline: [-0.2, 0.0]  # its mean is taken off each trial; null leaves trials as they are
  test_windows: [[0.2, 0.3], [0.3, 0.45]]  # whose mean amplitudes are tested; choose beforehand
  # [from, to] for each session's scalp map and the ANOVA between sessions. null is the first test
  # window, and leaves both out where nobody has two sessions.
  session_window: null

ers:  # ers=null leaves this out
  frequencies: [3, 30]  # Hz, in steps of 1
  cycles: 5  # of each Morlet wavelet
  baseline: [-0.5, -0.2]

connectivity:  # connectivity=null leaves this out
  window: [0.0, 0.8]  # in which the classes are compared
  bands:  # Hz; null leaves one out
    theta: [3, 7]
    alpha: [8, 12]
    low_beta: [12, 15]
  band: theta  # the one that is followed over time
  model: pairwise  # pairwise (a model for each two channels) or full (one of all channels)
  order: aic  # aic, bic or a number
  rate: 64  # Hz; trials are decimated to this or just above; null keeps their rate
  remove_evoked: true  # take each class's average off its trials first
  length: 0.5  # of the sliding windows
  step: 0.05
  standardize: false  # in each sliding window, scale each trial's channels to unit variance
  subject_correction: fdr  # of each subject's own tests: fdr or none. The group's is always fdr.
  psi_times: [-0.3, 0.35]  # the centres of the windows of the phase slope maps
