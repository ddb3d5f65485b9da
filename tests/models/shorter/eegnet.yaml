training: {steps: 60, lr: 0.01}
