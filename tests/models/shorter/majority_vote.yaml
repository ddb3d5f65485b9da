members:
  gaussian: {training: {steps: 10}}
  dbn: {pretraining: {passes: 10}, training: {steps: 100, lr: 0.5}}
