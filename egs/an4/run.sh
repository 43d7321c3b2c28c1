#!/usr/bin/env bash
# The Aurora 4 experiment on free data: AN4 with added noise. docs/recipes.md describes the stages.
#   KALDI_ROOT=... ./run.sh [--an4 DIR] [--noise-dir DIR]
# shellcheck disable=SC2034 # ../common/experiment.sh reads the settings
set -euo pipefail
cd "$(dirname "$0")"
# shellcheck source=egs/common/start.sh
. ../common/start.sh

an4=       # a copy of AN4, with WAV or FLAC files; downloaded if not given
noise_dir= # recordings of noise; without it, babble and coloured noise are made
seed=0
stage=0
last_stage=99
nj=2
acwt=0.1
gmm_leaves=500
gmm_gaussians=4000
ubm_gaussians=100
subspace=20
sgmm_leaves=600
substates=1000
sgmm_iterations=15
table_sentences=130 # all of them
sweep_sentences=26
speaker_step=5 # stages 7 and 8 take every n-th pair of a speaker and a condition
jat_iterations=6
extended_snrs=14 # or several
extended_noise=babble # for stage 9: a recording, or a noise that add-noise makes
samples=1000
alphas="0 0.5 1 1.5 2 2.5 3 3.5"
read_options "$@"

train_clean=data/train_clean
train_multi=data/train_multi
test=data/test
lang_test=data/lang
conditions=$(echo {01..14})
about_data="The speech is AN4's, and the noisy audio is synthetic. These are not Aurora 4 figures."

if at_stage 0; then
  if [ -z "$an4" ]; then
    an4=data/download
    [ -d $an4 ] || git clone --depth 1 https://github.com/cmusphinx/an4 $an4 ||
      die "could not download AN4. Get it from CMU, and give --an4 DIR"
  fi
  once data/local/an4 python3 local/prepare_data.py "$an4" data/local/an4
  once data/lang make_lang data/local/an4/lexicon.txt data/local/an4/train/text
  once data/local/conditions local/make_conditions.sh "$noise_dir" "$seed"
fi

# shellcheck source=egs/common/experiment.sh
. ../common/experiment.sh
# shellcheck source=egs/common/adaptation.sh
. ../common/adaptation.sh
# shellcheck source=egs/an4/local/extended.sh
. local/extended.sh
