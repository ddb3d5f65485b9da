# Each channel's mean in consecutive windows, and a shrinkage LDA.
name: windowed_means
kind: windowed_means
window: 0.05  # seconds
