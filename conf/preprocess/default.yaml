# Fixed steps, run once per recording in this order.
exclude: []  # channels to ignore altogether
reference: null  # null (as recorded), average, laplacian, or the channels to refer to: [M1, M2]
channels: null  # the channels to keep after referencing; null is all EEG
highpass: 1.0  # Hz; left out, with a note, on epochs shorter than two of its periods
lowpass: 40.0  # Hz
notch: null  # Hz, one or a list
filter_order: 4  # of the Butterworth band edges
causal: false  # false filters forwards and backwards; online use needs true
resample: null  # Hz; null keeps the recording's rate

# The window, in seconds from the event. The sample at tmax is not in it.
tmin: 0.0
tmax: 0.6
baseline: mean  # mean (the trial's own), before (the event), [from, to] in seconds, or null
missing: auto  # trials with NaN samples: drop, refuse, or auto (drop in continuous data only)

# Fitted steps, which learn from each fold's training trials.
cleaning: {}
