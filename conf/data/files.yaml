# Your own recordings: a file, or every recording in a folder and its subfolders (docs/data.md).
name: files
path: null
error: null  # the event name or code of errors, or a list of them
correct: null  # the same for correct trials
events: null  # for predict: events to score whose class is not known
subjects: null  # a subject or a list of them; null is all
pattern: null  # how file names give subject, session and run: '{subject}_{session}_*'
task: null  # the task of a BIDS folder to read; null is all
unit: auto  # of the file's numbers: V, mV, uV or nV; auto goes by its own word and their size

# Where no trigger says which trials are errors.
markers: null  # the channel, stream, variable or column (of a log too) that holds the classes
at: null  # the event or row that time zero is locked to, when the class comes from elsewhere
log: null  # that log, if it is not beside the recording; may hold {subject}, {session} and {run}
delay: null  # moves the events later: seconds, or a column such as response_time
mask: null  # the bits of a trigger line that count, such as 255

# Only for files that do not make these plain. A message says when (docs/formats.md).
time: null  # the column or variable that holds each sample's time
encoding: null  # the code page of tables that are not Unicode, such as cp1251; null is cp1252
sfreq: null  # Hz, where there are no times
channels: null  # names for a table's columns or an array's channels, or the variable that has them
signals: null  # the variable or XDF stream that holds the EEG
axes: null  # of that variable: [trials,channels,times], [times,channels] and so on
tmin: null  # for arrays of trials: the time of their first sample, in seconds from the event
onsets: null  # for continuous arrays: the variable that says when each of the markers came
