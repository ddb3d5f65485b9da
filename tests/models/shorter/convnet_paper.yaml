filters: [8, 8]
training: {steps: 50, batch_size: 16, lr: 2.0e-3}
