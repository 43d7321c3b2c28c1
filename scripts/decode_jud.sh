#!/usr/bin/env bash
# Decodes with noise compensation, in place of steps/decode.sh, steps/decode_fmllr.sh or steps/decode_sgmm2.sh.
# Run it from a Kaldi recipe's folder. If it is killed, the same command redoes only unfinished jobs.

# Begin configuration section.
stage=1
nj=4
cmd=run.pl
acwt= # the search's settings are kaldi-jud's, unless they are given
beam=
max_active=
lattice_beam=
word_ins_penalty=
num_threads=1
skip_scoring=false
scoring_opts=
transform_dir=
model=
iter=final
srcdir=
final_model=
first_max_active=
first_pass_gselect=
fmllr_update_type=
use_fmllr=false
gselect=
method=
alpha=
updates=
stats=
jud_config=
jud_opts=
# Options of Kaldi's scripts that tune passes which this one does not have.
ignored=(max_mem first_beam silence_weight max_fmllr_jobs parallel_opts vecs_beam fmllr_iters fmllr_min_count)
for name in "${ignored[@]}"; do declare "$name="; done
# End configuration section.

echo "$0 $*"
die() {
  echo "$0: $*" >&2
  exit 1
}

# Kaldi's --config is a shell file. A YAML file is meant for kaldi-jud.
arguments=("$@")
for ((i = 0; i + 1 < $#; i++)); do
  [[ ${arguments[i]} == --config && ${arguments[i + 1]} =~ \.ya?ml$ ]] && arguments[i]=--jud-config
done
set -- "${arguments[@]}"

# shellcheck source=/dev/null
[ -f ./path.sh ] && . ./path.sh
[ -d utils ] && PATH=$PATH:$PWD/utils
# shellcheck disable=SC2034 # parse_options.sh prints it for --help
help_message="Usage: decode_jud.sh [options] <graph-dir> <data-dir> <decode-dir>
 e.g.: decode_jud.sh --nj 8 exp/sgmm2/graph data/test exp/sgmm2/decode_test
Options:
  --nj <n>, --cmd <run.pl|queue.pl|slurm.pl>, --num-threads <n>
  --stage <1|2|3>              # 2 keeps the noise models of an earlier run; 3 only scores
  --config <file>              # options of this script; or kaldi-jud's, if it ends in .yaml
  --model <file>               # default: final.mdl in the decode directory's parent
  --iter <n>, --srcdir <dir>   # or <n>.mdl, or the model of another folder
  --transform-dir <dir>        # speakers' fMLLR transforms. Without it, a SAT model gets its own in trans.JOB
  --first-max-active, --first-pass-gselect, --fmllr-update-type <full|diag>, --use-fmllr
  --acwt, --beam, --max-active, --lattice-beam, --word-ins-penalty, --skip-scoring, --scoring-opts
  --method, --alpha, --updates, --gselect, --stats      # as for kaldi-jud
  --jud-config <file.yaml>, --jud-opts <options>        # any other setting of kaldi-jud"
if [ $# -lt 3 ]; then
  echo "$help_message"
  [[ ${1:-} == --help || ${1:-} == -h ]]
  exit
fi
for program in parse_options.sh split_data.sh kaldi-jud; do
  command -v $program >/dev/null || die "$program is not on PATH. Run from a recipe's folder, with its path.sh and utils/"
done
# shellcheck source=/dev/null
. parse_options.sh || exit 1
[ $# -eq 3 ] || die "expected three arguments. See --help"
set -euo pipefail

graphdir=$1
data=$2
dir=$3
model=${model:-${final_model:-${srcdir:-$(dirname "$dir")}/$iter.mdl}}
[ ! -d "$model" ] || model=$model/final.mdl
for file in "$graphdir/HCLG.fst" "$graphdir/words.txt" "$data/feats.scp" "$data/utt2spk" "$model"; do
  [ -f "$file" ] || die "no such file $file"
done

sdata=$data/split$nj
mkdir -p "$dir/log"
[[ -f $sdata/$nj/feats.scp && $data/feats.scp -ot $sdata/$nj/feats.scp ]] || split_data.sh "$data" "$nj"

read -ra options <<<"$jud_opts"
options+=(${gselect:+"--gselect=$gselect"} ${method:+"--method=$method"} ${alpha:+"--alpha=$alpha"} ${stats:+"--stats=$stats"})
[ -z "$jud_config" ] || options+=("--config=$jud_config")
[[ $jud_opts =~ --mfcc.config || ! -f $data/conf/mfcc.conf ]] || options+=("--mfcc-config=$data/conf/mfcc.conf")
options+=(${acwt:+"--acwt=$acwt"} ${beam:+"--beam=$beam"} ${max_active:+"--max-active=$max_active"} ${updates:+"--updates=$updates"})
options+=(${lattice_beam:+"--lattice-beam=$lattice_beam"} ${word_ins_penalty:+"--word-ins-penalty=$word_ins_penalty"})
options+=(${first_max_active:+"--early-max-active=$first_max_active"} ${first_pass_gselect:+"--early-gselect=$first_pass_gselect"})
options+=(${fmllr_update_type:+"--adapt-shape=$fmllr_update_type"} ${transform_dir:+"--transform-dir=$transform_dir"})
[ "$use_fmllr" = false ] || options=(--adapt=cmllr "${options[@]}")
for name in "${ignored[@]}"; do
  [ -z "${!name}" ] || echo "$0: --${name//_/-} has no effect here"
done
options+=("--nj=$num_threads")

# A job decodes into a folder of its own, from which a killed one resumes.
make_lattices() {
  local own=$dir/.job.$1 given=()
  [ "$stage" -le 1 ] || given=(--updates=0 "--noise=ark:$dir/noise.$1.ark")
  kaldi-jud decode --lattices=true "${options[@]}" ${given[@]+"${given[@]}"} "--model=$model" "$graphdir" "$sdata/$1" "$own"
  mv "$own/lat.1.gz" "$dir/lat.$1.gz"
  mv "$own/noise.ark" "$dir/noise.$1.ark"
  [ ! -f "$own/trans.1" ] || mv "$own/trans.1" "$dir/trans.$1"
  [ ! -f "$own/ctm" ] || mv "$own/ctm" "$dir/ctm.$1"
  mv "$own/hyp.txt" "$dir/hyp.$1"
  rm -r "$own"
}

# run_jobs FUNCTION SETTINGS...: submits the jobs that have not finished under these settings and inputs.
run_jobs() {
  local name=$1 script=$dir/.$1.sh signature job first cmd_words pids=() failed=false
  signature=$({
    printf '%s\n' "$@" "$nj" "${options[@]}"
    cat "$model" "$graphdir/HCLG.fst" "$data/feats.scp" "$data/utt2spk" ${jud_config:+"$jud_config"} ${stats:+"$stats"}
    [ -z "$transform_dir" ] || cat "$transform_dir"/trans.* || true
    sed -nE 's/^[^ ]+ +(.*):[0-9]+$/\1/p' "$data/feats.scp" | sort -u | while read -r ark; do ls -lL "$ark" || true; done
  } | cksum)
  {
    echo "set -euo pipefail"
    declare -p options stage model graphdir sdata dir signature name
    declare -f "$name"
    # shellcheck disable=SC2016 # the job expands these
    echo 'rm -f "$dir/.$name.$1.done"; "$name" "$1"; echo "$signature" >"$dir/.$name.$1.done"'
  } >"$script"
  is_done() { [ -f "$dir/.$name.$1.done" ] && [ "$(cat "$dir/.$name.$1.done")" = "$signature" ]; }
  read -ra cmd_words <<<"$cmd"
  # Each unbroken range of unfinished jobs is one array job.
  for ((job = 1; job <= nj; job++)); do
    if is_done $job; then
      echo "$0: job $job of $name is done"
      continue
    fi
    first=$job
    while ((job < nj)) && ! is_done $((job + 1)); do ((++job)); done
    "${cmd_words[@]}" --num-threads "$num_threads" "JOB=$first:$job" "$dir/log/$name.JOB.log" bash "$script" JOB &
    pids+=($!)
  done
  for job in ${pids[@]+"${pids[@]}"}; do wait "$job" || failed=true; done
  ! $failed || die "a job failed: see $dir/log/$name.*.log"
}

# Scoring reads every lat.*.gz, so those of an earlier run with more jobs must go.
for ((job = nj + 1; job <= $(cat "$dir/num_jobs" 2>/dev/null || echo 0); job++)); do
  rm -f "$dir"/{lat.$job.gz,noise.$job.ark,hyp.$job,ctm.$job,trans.$job} "$dir"/.*."$job".done
done
echo "$nj" >"$dir/num_jobs"

if [ "$stage" -le 2 ]; then
  noise=
  if [ "$stage" -eq 2 ]; then
    for ((job = 1; job <= nj; job++)); do
      [ -f "$dir/noise.$job.ark" ] || die "no such file $dir/noise.$job.ark. Run from --stage 1"
    done
    noise=$(cat "$dir"/noise.*.ark | cksum)
  fi
  run_jobs make_lattices "$noise"
  for ((job = 1; job <= nj; job++)); do cat "$dir/hyp.$job"; done >"$dir/.hyp.txt"
  [ ! -f "$dir/ctm.1" ] || for ((job = 1; job <= nj; job++)); do cat "$dir/ctm.$job"; done >"$dir/ctm"
  mv "$dir/.hyp.txt" "$dir/hyp.txt"
  echo "$0: decoded $(wc -l <"$dir/hyp.txt") of $(wc -l <"$data/feats.scp") utterances"
fi

if [ "$stage" -le 3 ] && ! $skip_scoring; then
  [ -x local/score.sh ] || die "not scoring, because local/score.sh is missing or not executable. See --skip-scoring"
  read -ra scoring <<<"$scoring_opts"
  local/score.sh ${scoring[@]+"${scoring[@]}"} --cmd "$cmd" "$data" "$graphdir" "$dir"
fi
