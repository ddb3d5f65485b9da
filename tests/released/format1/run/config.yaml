format_version: 1
seed: 0
out: run
checkpoint_dir: saved/run
resume: false
metric: auc
breakdown: null
cost: null
transfer:
  others: false
  checkpoint: null
  align: null
  align_on: training
data:
  name: simulated
  error: error
  correct: correct
  events: null
  subjects: null
  n_subjects: 1
  n_sessions: 1
  n_runs: 2
  n_trials: 30
  error_rate: 0.3
  channels:
  - Fp1
  - Fp2
  - Fz
  - FCz
  - C3
  - Cz
  - C4
  - Pz
  sfreq: 128
  seed: 0
  erp: 9.0
  jitter: 0.025
  theta: 3.0
  theta_link: 0.0
  background: 10.0
  alpha: 7.0
  line_noise: 1.0
  blinks: 10
  flat_channels: []
  noisy_channels: []
preprocess:
  exclude: []
  reference: null
  channels: null
  highpass: 1.0
  lowpass: 40.0
  notch: null
  filter_order: 4
  causal: false
  resample: null
  tmin: 0.0
  tmax: 0.8
  baseline: mean
  missing: auto
  cleaning:
    bad_channels: false
    interpolation: nearest
    asr: false
    eog_regression: false
    eog_derivations: null
    eog_calibration_path: null
    ica: false
    ica_components: null
    reject: false
    fit_on: training
model:
  name: convnet
  kind: convnet
  rate: 50
  smoothing: 0.02
  whitening: train
  epsilon: 0.1
  crop:
    mode: random
    size: null
    jitter: null
    test_crops: 9
  crop_size: 0.97
  filters:
  - 4
  - 4
  kernels:
  - 5
  - 3
  dropout: 0.5
  teacher: 0.5
  training:
    steps: 10
    batch_size: 32
    optimizer: adamw
    lr: 0.003
    weight_decay: 0.05
    schedule: cosine
    balance: batches
    mixup: 1.0
    background: 1.2
crop:
  mode: random
  size: null
  jitter: null
  test_crops: 9
cv:
  name: within_session
  folds: 3
  repeats: 1
  shuffle: true
  by_run: false
  balance: false
  holdout: null
  shuffle_labels: false
  permutations: 0
trainer:
  device: auto
  precision: 32-true
  workers: 1
  threads: 1
  devices: 1
  slurm: null
logger:
  name: csv
versions:
  python: 3.11.7
  errpnet: 0.1.0
  torch: 2.14.1
  pytorch-lightning: 2.6.6
  braindecode: 1.8.1
  numpy: 2.4.6
  scipy: 1.17.1
  pandas: 3.1.2
  scikit-learn: 1.9.1
  mne: 1.13.2
  hydra-core: 1.3.8
