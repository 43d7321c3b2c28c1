#!/usr/bin/env bash
# Decodes with noise compensation, in place of steps/decode.sh or steps/decode_sgmm2.sh.
# Run it from a Kaldi recipe's folder. If it is killed, the same command redoes only unfinished jobs.

# Begin configuration section.
stage=1
nj=4
cmd=run.pl
acwt=0.1
beam=16.0 # as in kaldi-jud decode; at 13, rare words are lost
max_active=7000
max_mem=50000000
lattice_beam=6.0
num_threads=1
skip_scoring=false
scoring_opts=
transform_dir=
model=
gselect=
method=
alpha=
updates=
stats=
jud_config=
jud_opts=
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
  --stage <1|2|3>              # noise estimation, lattices, scoring
  --config <file>              # options of this script; or kaldi-jud's, if it ends in .yaml
  --model <file>               # default: final.mdl in the decode directory's parent
  --acwt, --beam, --max-active, --max-mem, --lattice-beam, --skip-scoring, --scoring-opts
  --method, --alpha, --updates, --gselect, --stats      # as for kaldi-jud
  --jud-config <file.yaml>, --jud-opts <options>        # any other setting of kaldi-jud"
if [ $# -lt 3 ]; then
  echo "$help_message"
  [[ ${1:-} == --help || ${1:-} == -h ]]
  exit
fi
for program in parse_options.sh split_data.sh int2sym.pl kaldi-jud latgen-faster-mapped; do
  command -v $program >/dev/null || die "$program is not on PATH. Run from a recipe's folder, with its path.sh and utils/"
done
# shellcheck source=/dev/null
. parse_options.sh || exit 1
[ $# -eq 3 ] || die "expected three arguments. See --help"
[ -z "$transform_dir" ] || die "--transform-dir is not supported: leave it out, and final.alimdl is used"
set -euo pipefail

graphdir=$1
data=$2
dir=$3
model=${model:-$(dirname "$dir")/final.mdl}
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
options+=("--nj=$num_threads")
estimation=("--graph=$graphdir" "--acwt=$acwt" "--beam=$beam" "--max-active=$max_active" ${updates:+"--updates=$updates"})
# Only adaptation searches while it computes likelihoods, and a second copy of the graph costs memory.
adaptation=()
if [[ "${options[*]} $(cat "${jud_config:-/dev/null}")" =~ adapt|noisy-model ]]; then adaptation=("${estimation[@]}"); fi
search=("--acoustic-scale=$acwt" "--beam=$beam" "--max-active=$max_active" "--max-mem=$max_mem"
  "--lattice-beam=$lattice_beam" --allow-partial=true "--word-symbol-table=$graphdir/words.txt")

# The two kinds of job. Each marks itself done only after its output is whole.
estimate_noise() {
  kaldi-jud est-noise "${options[@]}" "${estimation[@]}" "$model" "scp:$sdata/$1/feats.scp" "ark:$dir/noise.$1.ark"
}
make_lattices() {
  kaldi-jud compute-likes "${options[@]}" ${adaptation[@]+"${adaptation[@]}"} --updates=0 "--noise=ark:$dir/noise.$1.ark" \
    "$model" "scp:$sdata/$1/feats.scp" ark:- |
    latgen-faster-mapped "${search[@]}" "$model" "$graphdir/HCLG.fst" ark:- ark:- "ark,t:$dir/words.$1" |
    gzip -nc >"$dir/.lat.$1.gz"
  mv "$dir/.lat.$1.gz" "$dir/lat.$1.gz"
}

# run_jobs FUNCTION SETTINGS...: submits the jobs that have not finished under these settings and inputs.
run_jobs() {
  local name=$1 script=$dir/.$1.sh signature job first cmd_words pids=() failed=false
  signature=$({
    printf '%s\n' "$@" "$nj" "${options[@]}"
    cat "$model" "$graphdir/HCLG.fst" "$data/feats.scp" "$data/utt2spk" ${jud_config:+"$jud_config"} ${stats:+"$stats"}
    sed -nE 's/^[^ ]+ +(.*):[0-9]+$/\1/p' "$data/feats.scp" | sort -u | while read -r ark; do ls -lL "$ark" || true; done
  } | cksum)
  {
    echo "set -euo pipefail"
    declare -p options estimation adaptation search model graphdir sdata dir signature name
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
  rm -f "$dir"/{lat.$job.gz,noise.$job.ark,words.$job} "$dir"/.*."$job".done
done
echo "$nj" >"$dir/num_jobs"

if [ "$stage" -le 1 ]; then
  run_jobs estimate_noise "${estimation[@]}"
fi

if [ "$stage" -le 2 ]; then
  for ((job = 1; job <= nj; job++)); do
    [ -f "$dir/noise.$job.ark" ] || die "no such file $dir/noise.$job.ark. Run from --stage 1"
  done
  run_jobs make_lattices "${search[@]}" "$(cat "$dir"/noise.*.ark | cksum)"
  for ((job = 1; job <= nj; job++)); do cat "$dir/words.$job"; done |
    int2sym.pl -f 2- "$graphdir/words.txt" >"$dir/.hyp.txt"
  mv "$dir/.hyp.txt" "$dir/hyp.txt"
  echo "$0: decoded $(wc -l <"$dir/hyp.txt") of $(wc -l <"$data/feats.scp") utterances"
fi

if [ "$stage" -le 3 ] && ! $skip_scoring; then
  [ -x local/score.sh ] || die "not scoring, because local/score.sh is missing or not executable. See --skip-scoring"
  read -ra scoring <<<"$scoring_opts"
  local/score.sh ${scoring[@]+"${scoring[@]}"} --cmd "$cmd" "$data" "$graphdir" "$dir"
fi
