# Monitoring Error-Related Potentials (Chavarriaga and Millán 2010; CC BY-NC-ND 4.0).
name: bnci2015_013
path: null  # a folder with Subject01_s1.mat and so on; null downloads them (about 4 GB)
url: https://lampx.tugraz.at/~bci/database/013-2015/
error: error  # codes 6 and 9
correct: correct  # codes 5 and 10
events: null
subjects: null
