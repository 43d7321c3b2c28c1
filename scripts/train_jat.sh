#!/usr/bin/env bash
# Joint adaptive training, spread over jobs: what `kaldi-jud train-adaptive` does on one machine.
# Run it from a Kaldi recipe's folder. If it is killed, the same command goes on from the last finished job.

# Begin configuration section.
nj=4
cmd=run.pl
num_iters=6
jud_config=
jud_opts=
overwrite=false
# End configuration section.

echo "$0 $*"
die() {
  echo "$0: $*" >&2
  exit 1
}

# Kaldi's --config is a shell file. A YAML file, or the name of a preset, is meant for kaldi-jud.
arguments=("$@")
for ((i = 0; i + 1 < $#; i++)); do
  [[ ${arguments[i]} == --config && (${arguments[i + 1]} =~ \.ya?ml$ || ! -f ${arguments[i + 1]}) ]] && arguments[i]=--jud-config
done
set -- "${arguments[@]}"

# shellcheck source=/dev/null
[ -f ./path.sh ] && . ./path.sh
[ -d utils ] && PATH=$PATH:$PWD/utils
# shellcheck disable=SC2034 # parse_options.sh prints it for --help
help_message="Usage: train_jat.sh [options] <model-dir> <data-dir> <ali-dir> <out-dir>
 e.g.: train_jat.sh --nj 8 exp/tri1_multi data/train_multi exp/tri1_multi exp/tri1_jat
Options:
  --nj <n>, --cmd <run.pl|queue.pl|slurm.pl>, --config <file>, --num-iters <n>
  --overwrite <true|false>     # replace files in <out-dir> that are yours, or that you changed
  --jud-config <file.yaml>, --jud-opts <options>        # settings of kaldi-jud"
if [ $# -lt 4 ]; then
  echo "$help_message"
  [[ ${1:-} == --help || ${1:-} == -h ]]
  exit
fi
for program in parse_options.sh split_data.sh flock kaldi-jud; do
  command -v $program >/dev/null || die "$program is not on PATH. Run from a recipe's folder, with its path.sh and utils/"
done
# shellcheck source=/dev/null
. parse_options.sh || exit 1
[ $# -eq 4 ] || die "expected four arguments. See --help"
set -euo pipefail
trap 'die "interrupted. The same command resumes"' INT

srcdir=$1
data=$2
alidir=$3
dir=$4
for file in "$data/utt2spk" "$alidir/ali.1.gz"; do
  [ -f "$file" ] || die "no such file $file"
done
[ ! "$srcdir" -ef "$dir" ] || die "$dir holds the model that training starts from. Choose another folder"
listed=$(kaldi-jud model-files "$srcdir" "$data")
mapfile -t files <<<"$listed"
model=${files[0]}
placing=("--overwrite=$overwrite" "${files[@]/#/--input=}")
kaldi-jud place-model "${placing[@]}" "$dir"
mkdir -p "$dir"
exec 9>>"$dir/.lock" # the lock that kaldi-jud takes. The jobs inherit it
flock -n 9 || die "$dir is in use by another run. Let that one end, or choose another folder"

read -ra cmd_words <<<"$cmd"
read -ra options <<<"$jud_opts"
[ -z "$jud_config" ] || options+=("--config=$jud_config")
[ -z "${files[1]:-}" ] || options=("--mfcc-config=${files[1]}" ${options[@]+"${options[@]}"})
# est-adaptive takes only the options that say how to read the model.
reading=()
for ((i = 0; i < ${#options[@]}; i++)); do
  [[ ! ${options[i]} =~ ^--(mfcc[-_]config|encoding)(=?) ]] || reading+=("${options[@]:i:2-${#BASH_REMATCH[2]}}")
done

# One noise model for all utterances has to be estimated from them all, whatever --nj is.
is_shared=$(kaldi-jud shares-noise ${options[@]+"${options[@]}"})
if [[ $is_shared == true && $nj != 1 ]]; then
  echo "$0: --noise-per all needs every utterance in one job, so --nj is 1"
  nj=1
fi
sdata=$data/split$nj
split_data.sh "$data" "$nj"

# Every file in $work appears whole or not at all, so its presence marks its step as done.
work=$dir/jat_work
signature=$({
  echo "$nj ${options[*]-}"
  for file in "${files[@]}" "$data"/*.scp "$data/utt2spk" "$alidir"/ali.*.gz "$jud_config"; do [ ! -f "$file" ] || cat "$file"; done
} | cksum)
[ "$(cat "$work/signature" 2>/dev/null)" = "$signature" ] || rm -rf "$work"
mkdir -p "$work" "$dir/log"
echo "$signature" >"$work/signature"
for file in "${files[@]:2}"; do cp -f "$file" "$work/"; done
cp -f "$model" "$work/0.mdl"

# measure ITERATION [NOISE_OPTION]: its sums, its noise models and its likelihood.
measure() {
  local job accs=()
  [ ! -f "$work/$1.like" ] || return 0
  "${cmd_words[@]}" "JOB=1:$nj" "$dir/log/acc.$1.JOB.log" test -f "$work/$1.JOB.noise" '||' \
    kaldi-jud acc-adaptive ${options[@]+"${options[@]}"} "${@:2}" "$work/$1.mdl" "$sdata/JOB" "$alidir" \
    "$work/$1.JOB.acc" "ark:$work/$1.JOB.noise" || die "a job failed: see $dir/log/acc.$1.*.log"
  for ((job = 1; job <= nj; job++)); do accs+=("$work/$1.$job.acc"); done
  kaldi-jud sum-adaptive "$work/$1.acc" "${accs[@]}" >"$work/like"
  mv "$work/like" "$work/$1.like"
  rm "${accs[@]}"
}

best=0
step=1
measure 0
echo "0 $(cat "$work/0.like")" | tee "$work/likelihoods.txt"
for ((iteration = 1; iteration <= num_iters; iteration++)); do
  [ -f "$work/$iteration.mdl" ] || "${cmd_words[@]}" "$dir/log/update.$iteration.log" \
    kaldi-jud est-adaptive ${reading[@]+"${reading[@]}"} --step-size "$step" \
    "$work/$best.mdl" "$work/$best.acc" "$work/$iteration.mdl"
  measure "$iteration" "--noise=ark:$work/$best.JOB.noise"
  # A step that lowers the likelihood is dropped, and the next is half as long.
  if awk 'NR == 1 { before = $1 } END { exit !($1 >= before) }' "$work/$best.like" "$work/$iteration.like"; then
    best=$iteration
  else
    step=$(awk -v step="$step" 'BEGIN { print step / 2 }')
  fi
  echo "$iteration $(cat "$work/$best.like")" | tee -a "$work/likelihoods.txt"
done
for ((job = 1; job <= nj; job++)); do cat "$work/$best.$job.noise"; done >"$work/noise.ark"
cp -f "$work/$best.mdl" "$work/final.mdl"
kaldi-jud place-model "${placing[@]}" "$dir" "$work"/{final.mdl,noise.ark,likelihoods.txt} "${files[@]:2}"
echo "$0: wrote $dir/final.mdl. $work only serves resuming, and can be removed"
