#!/usr/bin/env bash
# The experiment of Lu, Ghoshal and Renals 2012 on Aurora 4. docs/recipes.md describes the stages.
#   KALDI_ROOT=... ./run.sh --aurora4 DIR --wsj0 DIR
# shellcheck disable=SC2034 # ../common/experiment.sh reads the settings
set -euo pipefail
cd "$(dirname "$0")"
# shellcheck source=egs/common/start.sh
. ../common/start.sh

aurora4= # the Aurora 4 corpus
wsj0=    # WSJ0 (LDC93S6B), for the transcripts and the language model
stage=0
last_stage=99
nj=8
acwt=0.0714
gmm_leaves=3000
gmm_gaussians=35000
ubm_gaussians=400
subspace=40
sgmm_leaves=5000 # tree building keeps about four fifths of its target
substates=16000
sgmm_iterations=25
table_sentences=330 # all of them
sweep_sentences=330
speaker_step=1 # stages 7 and 8 take every n-th pair of a speaker and a condition
jat_iterations=6
alphas="0 0.5 1 1.5 2 2.5 3 3.5"
read_options "$@"

train_clean=data/train_si84_clean
train_multi=data/train_si84_multi
test=data/test_eval92
lang_test=data/lang_test_bg_5k
about_data="The data is Aurora 4's test_eval92: set A is test01, B test02 to test07, C test08, and D test09 to test14."
conditions=
noises=(clean car babble restaurant street airport station)
for number in {01..14}; do conditions+=" $number:test${number}_${noises[(10#$number - 1) % 7]}"; done

if at_stage 0; then
  [[ -d $aurora4 && -d $wsj0 ]] || die "give the corpora with --aurora4 DIR --wsj0 DIR"
  require_programs arpa2fst
  once data/local/kaldi_recipe local/prepare_data.sh "$(realpath "$aurora4")" "$(realpath "$wsj0")"
fi

# shellcheck source=egs/common/experiment.sh
. ../common/experiment.sh
# shellcheck source=egs/common/adaptation.sh
. ../common/adaptation.sh
