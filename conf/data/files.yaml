# Your own recordings: a file, or every recording in a folder and its subfolders.
name: files
path: null
error: null  # the event name or code of errors, or a list of them
correct: null  # the same for correct trials
events: null  # for predict: events to score whose class is not known
subjects: null  # a subject or a list of them; null is all
pattern: null  # how file names give subject, session and run: '{subject}_{session}_*'
unit: auto  # V, mV or uV; auto goes by the file's own word and the size of its numbers
