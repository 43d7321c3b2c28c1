#!/usr/bin/env bash
# Aligns with noise compensation, in place of steps/align_si.sh or steps/align_fmllr.sh.
# Run it from a Kaldi recipe's folder. A rerun redoes only the speakers that have changed, or that a killed one left.

# Begin configuration section.
nj=4
cmd=run.pl
beam=
acoustic_scale=
max_active=
fmllr_update_type=
transform_dir=
jud_config=
jud_opts=
overwrite=false
lattices=false
# shellcheck disable=SC2034 # the alignments are always written
generate_ali_from_lats=true
# Options of Kaldi's scripts that have no counterpart here.
refused=(stage retry_beam careful boost_silence scale_opts use_graphs final_beam)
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
help_message="Usage: align_jud.sh [options] <data-dir> <lang-dir> <model-dir> <align-dir>
 e.g.: align_jud.sh --nj 8 data/train data/lang exp/tri3 exp/tri3_ali
Options:
  --nj <n>, --cmd <run.pl|queue.pl|slurm.pl>, --config <file>
  --beam, --acoustic-scale, --max-active, --fmllr-update-type <full|block|diag>, --transform-dir <dir>
  --lattices <true|false>      # also write lat.JOB.gz, as align_jud_lats.sh does
  --overwrite <true|false>     # replace files in <align-dir> that are yours, or that you changed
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

data=$1
lang=$2
srcdir=$3
dir=$4
[[ $fmllr_update_type =~ ^(|full|block|diag)$ ]] ||
  die "--fmllr-update-type $fmllr_update_type is not supported. Give full, block or diag"
for file in "$srcdir" "$lang" "$data/text" "$data/utt2spk"; do
  [ -e "$file" ] || die "no such file $file"
done
[ ! "$srcdir" -ef "$dir" ] || die "$dir holds the model. Choose another folder"
read -ra cmd_words <<<"$cmd"
read -ra options <<<"$jud_opts"
options+=(${beam:+"--beam=$beam"} ${fmllr_update_type:+"--adapt-shape=$fmllr_update_type"})
options+=(${acoustic_scale:+"--acwt=$acoustic_scale"} ${max_active:+"--max-active=$max_active"} "--lattices=$lattices")
options+=(${transform_dir:+"--transform-dir=$transform_dir"} ${jud_config:+"--config=$jud_config"} "--model=$srcdir")
placing=("--overwrite=$overwrite" ${transform_dir:+"--transform-dir=$transform_dir"})
kaldi-jud gather --check=align "${placing[@]}" "$data" "$dir"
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

# The jobs read their arguments from a file, so that no shell takes them apart again.
work=$dir/.jobs
mkdir -p "$dir/log" "$work"
{
  declare -p options lang sdata dir work
  # shellcheck disable=SC2016 # the job expands these
  echo 'exec kaldi-jud align "--part=$dir" "${options[@]}" "$lang" "$sdata/$1" "$work/$1"'
} >"$work/run.sh"
"${cmd_words[@]}" "JOB=1:$nj" "$dir/log/align.JOB.log" bash "$work/run.sh" JOB || die "a job failed: see $dir/log/align.*.log"

grep -h '^WARNING (kaldi-jud)' "$dir"/log/align.*.log | awk '!seen[$0]++ && ++count <= 5' >&2 || true
jobs=()
for ((job = 1; job <= nj; job++)); do jobs+=("$work/$job"); done
kaldi-jud gather "${placing[@]}" "$data" "$dir" "${jobs[@]}"
rm -r "$work"
echo "$0: wrote $dir. Its utterances.csv says how well each transcript fits, or why it failed"
