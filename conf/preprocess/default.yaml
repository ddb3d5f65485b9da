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
tmax: 0.8
baseline: mean  # mean (the trial's own), before (the event), [from, to] in seconds, or null
missing: auto  # trials with NaN samples: drop, refuse, or auto (drop in continuous data only)
marked: drop  # trials that touch a stretch which the file marks as bad: drop or keep

# Fitted steps, in this order. Each takes true or false; cleaning=null turns them all off.
cleaning:
  bad_channels: false  # find flat and noisy channels, and interpolate them after ASR
  interpolation: nearest  # nearest (the four nearest channels) or spline
  asr: false  # artifact subspace reconstruction: the cutoff in standard deviations; true is 20
  eog_regression: false  # take off what the eye channels predict
  eog_derivations: null  # what to regress on, such as [EOG1-EOG2, LO1+LO2]; null is each eye channel
  eog_calibration_path: null  # a recording to fit it on in place of the trials; may hold {subject}
  ica: false  # the components to remove: adjust, eye, muscle or a list; true is [eye, muscle]
  ica_components: null  # null is as many as the rank and the amount of data allow
  reject: false  # leave out training trials that span more microvolts than this; true is 150
  fit_on: training  # each fold's training trials, or all: test trials too, without their labels
