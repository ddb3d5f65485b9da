# Train on a crop at a random place; at test time, average evenly spaced crops.
mode: random
size: null  # samples at the network's rate, or a share of the epoch below 1; null: the model's own
jitter: null  # the largest shift from the centre, in samples; null is anywhere in the epoch
test_crops: 9  # at most this many are averaged
