# The run folder, and in it each fold's curves for: tensorboard --logdir RUN/tensorboard
name: tensorboard
