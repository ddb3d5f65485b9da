bands: [[4, 7]]
rate: 25
