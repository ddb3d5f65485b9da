# A data set of MOABB, which downloads it. Needs: pip install 'errpnet[moabb]'
name: moabb
dataset: null  # a class of moabb.datasets
# In BNCI2015_013 and ErpCore2021_ERN, MOABB's NonTarget is read as error and its Target as correct.
# Other data sets keep their event names: errpnet inspect lists them.
error: error
correct: correct
events: null
subjects: null
