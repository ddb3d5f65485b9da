device: auto  # auto takes a CUDA GPU where there is one; or cpu, cuda, cuda:1, mps
precision: 32-true  # of the gradient stage: 32-true, bf16-mixed, or on a GPU 16-mixed
workers: auto  # fits that run side by side; auto fills the cores that memory allows; 1 on a GPU
threads: 1  # per fit. Scores depend on this in their rounding, and never on workers
devices: 1  # more trains each network under DDP, on that many GPUs or CPU processes
lightning: {}  # arguments of Lightning's Trainer: trainer.lightning.gradient_clip_val=1
slurm: null  # see trainer=slurm
