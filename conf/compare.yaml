# errpnet compare: test which of several runs on the same folds is better.
runs: []  # [RUN1,RUN2,...]; a folder of runs stands for all of them
baseline: null  # a run's folder or name, to set each of the others against; null tests every pair
# auc, balanced_accuracy, accuracy, recall_error, recall_correct or mcc; null is the runs' own.
metric: null
test: sign_flip  # the test across subjects that decides: sign_flip, t, wilcoxon or tang
# For multiple comparisons: max_t (for sign_flip and wilcoxon; the other tests then get holm),
# holm, bonferroni, fdr (Benjamini and Hochberg) or none.
correction: max_t
# In the figure of each subject's scores: interval (95%), standard_error (over splits, which share
# trials, so it describes and does not test) or none.
error_bars: interval
out: null  # by default runs/<date>_<time>_compare
plugins: []  # .py files or modules that add networks, readers, data sets and metrics
