# snakemake --profile workflow/profiles/slurm
# Needs the extra `qalyflow[slurm]`, and the project and its Python on a shared file system.
executor: slurm
jobs: 100
latency-wait: 60
retries: 1

# Shards and long stages set their own threads and run time; shards their memory too.
default-resources:
  mem_mb: 2000
  runtime: 30
  # slurm_account: my_account
  # slurm_partition: my_partition
