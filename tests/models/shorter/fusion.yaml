members: {network: {training: {steps: 20}}}
