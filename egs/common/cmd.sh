# shellcheck shell=bash
# run.pl runs jobs on this machine. For a cluster use, for example, "queue.pl --mem 2G" or "slurm.pl --mem 2G".
export train_cmd=${train_cmd:-run.pl}
export decode_cmd=${decode_cmd:-run.pl}
