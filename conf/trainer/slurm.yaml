# Run the fits as a Slurm array. The command waits for them, and writes the run folder.
defaults:
  - default
  - _self_

slurm:
  jobs: 16  # at most; each takes an equal share of the fits, and `workers` of them at once
  partition: null
  account: null
  minutes: 120  # for each job
  memory_gb: null
  gpus: 0  # for each job
  options: {}  # any others of sbatch: +trainer.slurm.options.qos=long
  executor: slurm  # local runs the same jobs as processes here, to try it without a cluster
