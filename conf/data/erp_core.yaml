# Responses in ERP CORE's flankers task (Kappenman and others 2021), which you download yourself.
# Its authors' window: preprocess.tmin=-0.6 preprocess.tmax=0.4 preprocess.baseline=[-0.4,-0.2]
name: erp_core
path: null  # a BIDS folder, or the folder above 1/1_ERN.set and so on
error: error  # codes 112, 122, 211 and 221
correct: correct  # codes 111, 121, 212 and 222
events: null
subjects: null
