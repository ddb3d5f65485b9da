bands: [[1, 3], [4, 7]]
rate: 25
