#!/bin/bash
# A scaling study as a Slurm job array. Each task's index is its number of ranks, and --ntasks the largest of them:
#
#   sbatch --array=1,2,4,8 --ntasks=8 examples/scaling/study.slurm --weak -m 1000 --output weak
#   python examples/scaling/report.py weak
#
# The arguments are those of measure.py. With IMAGE=skewksp.sif the ranks run in that image, under Apptainer.
# Without it they run `python`, in the repository's root. SLURM_MPI_TYPE is Slurm's own variable for `srun --mpi`.
#
#SBATCH --job-name=skewksp-scaling
#SBATCH --exclusive
#SBATCH --time=30
set -euo pipefail
ranks=${SLURM_ARRAY_TASK_ID:?submit this with --array, as in --array=1,2,4,8}
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

if [ -n "${IMAGE:-}" ]; then
    measure=(apptainer exec "$IMAGE" python /opt/skewksp/examples/scaling/measure.py)
else
    measure=(python examples/scaling/measure.py)
fi

# The ranks fill as few nodes as they can. Slurm would spread them over the whole allocation.
per_node=$(((SLURM_NTASKS + SLURM_JOB_NUM_NODES - 1) / SLURM_JOB_NUM_NODES))
nodes=$(((ranks + per_node - 1) / per_node))
srun --nodes="$nodes" --ntasks="$ranks" --kill-on-bad-exit "${measure[@]}" --ranks "$ranks" "$@"
