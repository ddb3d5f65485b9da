bands: [[4, 7]]
inner_folds: 2
rate: 25
