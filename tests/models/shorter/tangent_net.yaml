training: {steps: 10}
