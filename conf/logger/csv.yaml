# Only the run folder's own files: folds.csv and curves.csv.
name: csv
