#!/bin/bash
#SBATCH --job-name=wlpgsr
#SBATCH --cpus-per-task=4
#SBATCH --mem-per-cpu=2G
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
# Usage: sbatch --array=1-N denoise.sbatch LIST FOLDER [options of wlpgsr denoise]
set -euo pipefail

list=${1:?Give a list of files, one on each line}
folder=${2:?Give an output folder}
line=${SLURM_ARRAY_TASK_ID:?Submit with --array=1-N}
input=$(awk -v line="$line" 'NR == line { sub(/\r$/, ""); print }' < "$list")
: "${input:?The list has no file on line $line}"

mkdir -p -- "$folder"
exec wlpgsr denoise -o "$folder" --workers "${SLURM_CPUS_PER_TASK:-1}" "${@:3}" -- "$input"
