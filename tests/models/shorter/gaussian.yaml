training: {steps: 30}
