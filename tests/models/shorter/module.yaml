architecture: linear
training: {steps: 60}
