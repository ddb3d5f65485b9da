# Split each session by itself.
name: within_session
folds: 10
repeats: 1  # with another shuffle each time
shuffle: true  # true: shuffled and stratified; false: contiguous blocks in time
by_run: false  # keep each run (recording block) whole within one fold
balance: false  # in each repeat, subsample the larger class to the size of the smaller
holdout: null  # a share such as 0.2: each repeat is one train-test split, in place of folds
shuffle_labels: false  # a control: shuffle the labels within each session and run
permutations: 0  # repeat the study this often with shuffled labels, for each subject's chance level
