#!/usr/bin/env bash
# Decodes with noise compensation, in place of steps/decode.sh, steps/decode_fmllr.sh or steps/decode_sgmm2.sh.
# Run it from a Kaldi recipe's folder. A rerun redoes only the speakers that have changed, or that a killed one left.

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
alignment_model=
adapt_model=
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
denoised=
jud_config=
jud_opts=
overwrite=false
decode_extra_opts=
# Options of Kaldi's scripts that tune passes which this one does not have.
refused=(max_mem si_dir first_beam silence_weight max_fmllr_jobs parallel_opts vecs_beam fmllr_iters fmllr_min_count)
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
  name=${arguments[i]#--}
  [[ ${arguments[i]} != --* || " ${refused[*]} " != *" ${name//-/_} "* ]] || die "${arguments[i]} would have no effect here. Leave it out"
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
  --config <file>              # options of this script; or kaldi-jud's: a .yaml file, or a preset such as best
  --model <file>               # default: in the decode directory's parent, or by the graph
  --iter <n>, --srcdir <dir>   # or <n>.mdl, or the model of another folder
  --alignment-model, --adapt-model, --final-model       # as in steps/decode_fmllr.sh
  --overwrite <true|false>     # replace files in <decode-dir> that are yours, or that you changed
  --transform-dir <dir>        # speakers' fMLLR transforms. Without it, a SAT model gets its own in trans.JOB
  --denoised <data-dir>        # a copy of the data from any denoiser, which is heard too
  --first-max-active, --first-pass-gselect, --fmllr-update-type <full|block|diag>, --use-fmllr
  --acwt, --beam, --max-active, --lattice-beam, --word-ins-penalty, --skip-scoring, --scoring-opts
  --method, --alpha, --updates, --gselect, --stats      # as for kaldi-jud
  --jud-config <file.yaml>, --jud-opts <options>        # any other setting of kaldi-jud"
if [ $# -lt 3 ]; then
  echo "$help_message"
  [[ ${1:-} == --help || ${1:-} == -h ]]
  exit
fi
for program in parse_options.sh split_data.sh flock kaldi-jud; do
  command -v $program >/dev/null || die "$program is not on PATH. Run from a recipe's folder, with its path.sh and utils/"
done
# shellcheck source=/dev/null
. parse_options.sh || exit 1
[ $# -eq 3 ] || die "expected three arguments. See --help"
set -euo pipefail
trap 'die "interrupted. The same command resumes"' INT

graphdir=$1
data=$2
dir=$3
[ -z "$decode_extra_opts" ] || die "--decode-extra-opts is for gmm-latgen-faster, which is not run. Use --jud-opts"
[[ $fmllr_update_type =~ ^(|full|block|diag)$ ]] ||
  die "--fmllr-update-type $fmllr_update_type is not supported. Give full, block or diag"
for file in "$graphdir/HCLG.fst" "$graphdir/words.txt" "$data/utt2spk" "$alignment_model" "$adapt_model" "$final_model"; do
  [[ -z $file || -e $file ]] || die "no such file $file"
done
[[ -n $model || (-z $srcdir && ${iter:-final} == final) ]] || model=${srcdir:-$(dirname "$dir")}/${iter:-final}.mdl
# A final model stands alone unless it follows another model's fMLLR.
if [[ -n $final_model && -z $alignment_model$adapt_model ]]; then
  if [[ -n $model && ! -f ${model%.mdl}.alimdl && ! -f $model/final.alimdl ]] || [[ -f ${final_model%.mdl}.alimdl ]] ||
    [[ -z $model && ! -f $(dirname "$dir")/final.alimdl ]]; then
    model=$final_model final_model=
  fi
fi
model=${model:-$(kaldi-jud find-model "$graphdir" "$dir")}
[ -e "$model" ] || die "the model $model does not exist"
$skip_scoring || [ -x local/score.sh ] || echo "$0: local/score.sh is missing or not executable, so scoring will fail" >&2

read -ra options <<<"$jud_opts"
options+=(${gselect:+"--gselect=$gselect"} ${method:+"--method=$method"} ${alpha:+"--alpha=$alpha"} ${stats:+"--stats=$stats"})
[ -z "$jud_config" ] || options+=("--config=$jud_config")
options+=(${acwt:+"--acwt=$acwt"} ${beam:+"--beam=$beam"} ${max_active:+"--max-active=$max_active"} ${updates:+"--updates=$updates"})
options+=(${lattice_beam:+"--lattice-beam=$lattice_beam"} ${word_ins_penalty:+"--word-ins-penalty=$word_ins_penalty"})
options+=(${first_max_active:+"--early-max-active=$first_max_active"} ${first_pass_gselect:+"--early-gselect=$first_pass_gselect"})
options+=(${fmllr_update_type:+"--adapt-shape=$fmllr_update_type"} ${transform_dir:+"--transform-dir=$transform_dir"})
options+=(${alignment_model:+"--alignment-model=$alignment_model"} ${adapt_model:+"--adapt-model=$adapt_model"})
options+=(${final_model:+"--final-model=$final_model"} ${denoised:+"--denoised=$denoised"})
if $use_fmllr; then
  folder=$model adapt=cmllr
  [ -d "$folder" ] || folder=$(dirname "$model")
  # A model on LDA may have been trained on fMLLR, and then cannot do without it.
  [[ -n $transform_dir || ! (-f $folder/final.mat || -f $folder/final.alimdl) ]] || adapt=fmllr+cmllr
  options=("--adapt=$adapt" "${options[@]}")
fi
options=("--nj=$num_threads" "${options[@]}" "--model=$model")
placing=("--overwrite=$overwrite" ${transform_dir:+"--transform-dir=$transform_dir"})
work=$dir/.jobs
((stage != 2)) || echo "$0: --stage 2 keeps the noise models in $dir, and decodes again"
((stage < 3)) || echo "$0: from --stage 3 on, the lattices in $dir are only scored"
((stage < 3)) || [ -f "$dir/lat.1.gz" ] || die "no such file $dir/lat.1.gz. Run from --stage 1"

# A job decodes into a folder of its own, from which a killed one resumes.
make_lattices() {
  local given=()
  [ "$stage" -le 1 ] || given=(--updates=0 "--noise=ark:$dir/noise.$1.ark")
  kaldi-jud decode --lattices=true "--part=$dir" "${options[@]}" ${given[@]+"${given[@]}"} "$graphdir" "$sdata/$1" "$work/$1"
}

if [ "$stage" -le 2 ]; then
  kaldi-jud gather --check=decode "${placing[@]}" "$data" "$dir"
  mkdir -p "$dir"
  exec 9>>"$dir/.lock" # the lock that kaldi-jud takes. The jobs inherit it
  flock -n 9 || die "$dir is in use by another run. Let that one end, or choose another folder"
  # One noise model for all utterances has to be estimated from them all, whatever --nj is.
  is_shared=$(kaldi-jud shares-noise ${options[@]+"${options[@]}"})
  if [[ $is_shared == true && $nj != 1 ]]; then
    echo "$0: --noise-per all needs every utterance in one job, so --nj is 1"
    nj=1
  fi
  sdata=$data/split$nj
  split_data.sh "$data" "$nj"
  mkdir -p "$dir/log" "$work"
  jobs=()
  for ((job = 1; job <= nj; job++)); do
    [[ $stage -le 1 || -f $dir/noise.$job.ark ]] || die "no such file $dir/noise.$job.ark. Run from --stage 1"
    jobs+=("$work/$job")
  done
  {
    echo "set -euo pipefail"
    declare -p options stage graphdir sdata dir work
    declare -f make_lattices
    # shellcheck disable=SC2016 # the job expands it
    echo 'make_lattices "$1"'
  } >"$work/run.sh"
  # One submission, in the foreground: a queue names it after its log, and Ctrl-C has to reach it.
  read -ra cmd_words <<<"$cmd"
  "${cmd_words[@]}" --num-threads "$num_threads" "JOB=1:$nj" "$dir/log/make_lattices.JOB.log" bash "$work/run.sh" JOB ||
    die "a job failed: see $dir/log/make_lattices.*.log"
  grep -h '^WARNING (kaldi-jud)' "$dir"/log/make_lattices.*.log | awk '!seen[$0]++ && ++count <= 5' >&2 || true
  kaldi-jud gather "${placing[@]}" "$data" "$dir" "${jobs[@]}"
  rm -r "$work"
fi

if ! $skip_scoring; then
  [ -x local/score.sh ] || die "not scoring, because local/score.sh is missing or not executable. See --skip-scoring"
  read -ra scoring <<<"$scoring_opts"
  local/score.sh ${scoring[@]+"${scoring[@]}"} --cmd "$cmd" "$data" "$graphdir" "$dir"
  # Kaldi's scoring scripts name these files wer_12 or wer_12_0.5.
  LC_ALL=C awk '$1 == "%WER" && (!best || $2 < least) { least = $2; best = $0 " " FILENAME } END { if (best) print best }' \
    "$dir"/wer_* 2>/dev/null || true
fi
