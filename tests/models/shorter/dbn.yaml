pretraining: {passes: 10}
training: {steps: 150, lr: 0.5}
