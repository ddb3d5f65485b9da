# Ignores the EEG and gives every trial the training set's error rate: the floor for any score.
name: dummy
kind: dummy
