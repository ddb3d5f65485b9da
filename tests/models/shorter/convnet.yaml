training: {steps: 60}
