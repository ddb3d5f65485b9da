# A Bayesian search through the settings that are swept on the command line.
# Without -m it runs inside each training fold, and the run's scores stay unbiased.
# With -m each setting is a whole run, and the best of them is optimistically biased.
trials: 20
folds: 3  # inner folds, without -m
space: {}  # key: choice(a,b), range(a,b), interval(a,b) or tag(log,interval(a,b))
