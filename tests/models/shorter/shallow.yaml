training: {steps: 30, batch_size: 16}
