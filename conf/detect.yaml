# errpnet detect: find errors in continuous recordings (data.path) or in a live stream (stream).
# data.error names the true errors of a recording, by default the checkpoint's. With data.events,
# one window is scored at each of those events, and none slides. data.unit also holds for a stream.
defaults:
  - _self_
  - data: files

plugins: []  # .py files or modules that add networks, readers, data sets and metrics
checkpoint: null
out: null  # by default runs/<date>_<time>_detect
device: cpu  # one small window at a time gains little from a GPU

# The rule, as in conf/online/default.yaml. What is null stays as the checkpoint has it.
threshold: null
count: null
combine: null
refractory: null
start: null
dead_time: null
rate: null
false_alarms: null  # a budget per minute: take the rule that found the most within it in training

# Lab Streaming Layer. Detections are published as the marker stream <stream>-errpnet.
stream: null  # the name of an EEG stream
markers: null  # the name of a marker stream, which carries `start` or data.events
timeout: 30  # seconds to wait for a stream that is absent or silent, before giving up
max_lag: 1.0  # seconds of signal that may wait to be scored; beyond that, skip to the present
duration: null  # stop after this many seconds of signal; null runs until Ctrl-C
