# Single-trial coherence from pairwise MVAR models, then shrinkage LDA.
name: coherence
kind: coherence
channels: null  # whose pairs are used; null is the 16 nearest to Cz
bands:  # Hz; null leaves one out
  theta: [3, 7]
  alpha: [8, 12]
  low_beta: [12, 15]
rate: 50  # Hz; the trial is averaged down to this, so that a few lags span a slow rhythm
order: 3
ridge: 0.05  # as a share of each channel's power
temporal: false  # true joins every channel's 50 ms means to the coherences
