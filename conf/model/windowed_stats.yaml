# Tang 2021's benchmark: each channel's mean and standard deviation in four windows, and a
# logistic regression.
name: windowed_stats
kind: windowed_stats
windows: [[0.1, 0.2], [0.2, 0.3], [0.3, 0.4], [0.4, 0.6]]  # seconds from the event
l2: 1.0  # the logistic regression's penalty: 1/C in scikit-learn
balanced: true  # the classes count equally; false weighs each by its number of trials
