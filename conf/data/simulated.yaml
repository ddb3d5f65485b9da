# Simulated EEG, to try errpnet without a download. Its scores say nothing about real brains.
name: simulated
error: error
correct: correct
events: null
subjects: null

n_subjects: 2
n_sessions: 2
n_runs: 5  # per session
n_trials: 40  # per run, about two seconds apart
error_rate: 0.2
channels: biosemi64  # an MNE montage, or a list of 10-05 names
sfreq: 256
seed: 0

# Sizes are in microvolts at the channel where a source is strongest.
erp: 9.0  # the error potential's largest peak
jitter: 0.025  # the spread of its latency from trial to trial, in seconds
theta: 3.0  # the frontal theta burst after an error
theta_link: 0.0  # the share of that burst that reaches a parietal source 30 ms later
background: 10.0  # 1/f activity (RMS)
alpha: 7.0  # occipital alpha (RMS)
line_noise: 1.0  # 50 Hz
blinks: 10  # per minute, and as many glances to the side
flat_channels: []
noisy_channels: []
