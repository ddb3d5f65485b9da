# The Kaggle BCI Challenge at NER 2015 (Perrin and others 2012), which you download yourself.
name: ner2015
path: null  # the folder with TrainLabels.csv and Data_S02_Sess01.csv and so on, or above them
error: error  # Prediction 0
correct: correct  # Prediction 1
events: null  # to predict sessions without labels: feedback, with error and correct null
subjects: null
