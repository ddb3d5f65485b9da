# Each channel's mean in consecutive windows, and a shrinkage LDA.
name: windowed_means
kind: windowed_means
window: 0.05  # seconds
band: null  # [low, high] in Hz: first band-pass with Mousavi 2019's FIR filter
