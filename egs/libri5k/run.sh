#!/usr/bin/env bash
# A free 5,000-word task in Aurora 4's 14 conditions, from Mini LibriSpeech. docs/recipes.md describes the stages.
#   KALDI_ROOT=... ./run.sh [--corpus DIR] [--lexicon FILE] [--lm-text FILE]
#                           [--noise-dir DIR] [--rooms DIR] [--microphones DIR]
# shellcheck disable=SC2034 # ../common/stages.sh reads the settings
set -euo pipefail
cd "$(dirname "$0")"
# shellcheck source=egs/common/start.sh
. ../common/start.sh

corpus=      # the folder that holds train-clean-5; downloaded if not given
lexicon=     # a word and its phones on each line; without it, the built-in English dictionary
lm_text=     # a sentence on each line, plain or in a .gz file; without it, the training transcripts and pocketsphinx's model
noise_dir=   # recordings of noise; without it, babble and coloured noise are made
rooms=       # impulse responses of rooms
microphones= # and of microphones; with neither, both are simulated
held_out=train-clean-5 # the part that gives the speakers of dev and test; or dev-clean-2
openslr=https://www.openslr.org/resources
seed=0
stage=0
last_stage=99
nj=2
acwt=0.0833
words=5000
lm_sentences=500000 # the most to draw from the text
speakers=8          # in test; dev has half as many
dev_sentences=6     # for each speaker
test_sentences=6
mono_sentences=250 # the shortest, for the monophones
gmm_leaves=2000
gmm_gaussians=16000
sat_iterations=35
ubm_gaussians=400
subspace=40
sgmm_leaves=3000
substates=8000
sgmm_iterations=25
alphas="0 1 2 3"      # the phase factors to try on dev_quick
decode_set=test_quick # or test, dev, dev_quick
fmllr_opts=           # for decode_fmllr.sh. Very small models need narrow beams, or their lattices are huge
read_options "$@"
[[ $decode_set =~ ^(dev|test)(_quick)?$ ]] || die "--decode-set must be dev, dev_quick, test or test_quick"
require_programs arpa2fst est-lda gmm-est-fmllr
# shellcheck source=egs/common/stages.sh
. ../common/stages.sh
# shellcheck source=egs/common/ut_paper.sh
. ../common/ut_paper.sh
# shellcheck source=egs/common/librispeech.sh
. ../common/librispeech.sh

source=data/local/libri5k
table_data=data/$decode_set
about_data="The speech is LibriSpeech's, in $table_data, and the noisy audio is synthetic. These are not Aurora 4 figures."

make_bigram() {
  make_lexicon $source/lexicon.txt "<UNK>" SPN
  utils/format_lm.sh data/lang $source/bigram.arpa.gz data/local/dict/lexicon.txt data/lang_test
}

# take_quarter SET: whole speakers, each in every fourth condition. Under four speakers, each condition comes once.
take_quarter() {
  local out=data/$1_quick
  rm -rf "$out"
  mkdir -p "$out"
  awk -v step=$((speakers < 4 ? speakers : 4)) '
    { split($1, parts, "c"); if (!(parts[1] in number)) number[parts[1]] = count++ }
    (number[parts[1]] + parts[2]) % step == 0 { print $1 }' "data/$1/spk2utt" >"$out/speakers"
  utils/subset_data_dir.sh --spk-list "$out/speakers" "data/$1" "$out"
  cp -R "data/$1/conf" "$out/"
}

if at_stage 0; then
  for given in "$corpus" "$lexicon" "$lm_text" "$noise_dir" "$rooms" "$microphones"; do
    [[ -z $given || -e $given ]] || die "$given does not exist. A relative path starts at $PWD"
  done
  get_corpus train-clean-5 "$held_out"
  once $source python3 local/prepare_data.py --corpus="$corpus" --held-out="$held_out" \
    --lexicon="${lexicon:-$(kaldi-jud find-dictionary)}" ${lm_text:+"--lm-text=$lm_text"} \
    --words="$words" --lm-sentences="$lm_sentences" --speakers="$speakers" --dev-sentences="$dev_sentences" \
    --test-sentences="$test_sentences" --seed="$seed" $source
  once data/lang_test make_bigram
  once data/local/conditions local/make_conditions.sh "$noise_dir" "$rooms" "$microphones" "$seed"
fi

if at_stage 1; then
  for name in train train_multi dev test; do once data/$name make_features data/$name "$nj"; done
  for name in dev test; do once data/${name}_quick take_quarter $name; done
fi

if at_stage 2; then
  for kind in "" _multi; do
    train_gmm tri1$kind data/train$kind "$nj" "$gmm_leaves" "$gmm_gaussians" "$mono_sentences"
    train_sat tri3$kind data/train$kind tri1$kind "$gmm_leaves" "$gmm_gaussians" --num-iters "$sat_iterations"
    train_sgmm sgmm2$kind data/train$kind tri1$kind "$ubm_gaussians" "$subspace" "$sgmm_leaves" "$substates" \
      --num-iters "$sgmm_iterations" --max-iter-inc $((sgmm_iterations * 3 / 5))
    for model in {tri1,tri3,sgmm2}$kind; do
      once "exp/$model/graph" utils/mkgraph.sh data/lang_test "exp/$model" "exp/$model/graph"
    done
  done
fi

ending=_$decode_set

if at_stage 3; then
  read -ra options <<<"$fmllr_opts"
  for model in tri3 tri3_multi; do
    once "exp/$model/fmllr$ending" fmllr_decode $model "fmllr$ending" "$table_data" ${options[@]+"${options[@]}"}
  done
  for model in {tri1,sgmm2}{,_multi}; do decode "$model" "none$ending" "$table_data" none; done
fi

if at_stage 4; then
  for model in tri3 tri3_multi tri1 sgmm2; do decode $model "default$ending" "$table_data" default; done
  for model in tri3 sgmm2; do decode $model "best$ending" "$table_data" best; done
fi

# best_alpha METHOD: the phase factor with the fewest errors on dev_quick.
best_alpha() {
  local alpha dirs=()
  for alpha in $alphas; do dirs+=("exp/sgmm2/sweep_$1_$alpha"); done
  kaldi-jud report --format csv "${dirs[@]}" |
    awk -F, '$2 == "all" && (best == "" || $3 < least) { least = $3; best = $1 } END { sub(/.*_/, "", best); print best }'
}

if at_stage 5; then
  decode_table_1 sgmm2 "$table_data" "$ending"
  decode_sweep sgmm2 data/dev_quick
  for method in vts ut; do
    alpha=$(best_alpha $method)
    decode sgmm2 "${method}_phase$ending" "$table_data" jud_$method --alpha "$alpha"
  done
fi

tables() {
  local method phased=()
  table "Stock Kaldi, and the default compensation" "$groups" \
    "SAT, decode_fmllr.sh's first pass" "tri3/fmllr$ending.si" "SAT, decode_fmllr.sh" "tri3/fmllr$ending" \
    "SAT, the defaults" "tri3/default$ending" "SAT, the preset best" "tri3/best$ending" \
    "multi-condition SAT, decode_fmllr.sh" "tri3_multi/fmllr$ending" \
    "multi-condition SAT, the defaults" "tri3_multi/default$ending" \
    "SGMM, uncompensated" "sgmm2/none$ending" "SGMM, the defaults" "sgmm2/default$ending" \
    "SGMM, the preset best" "sgmm2/best$ending" "multi-condition SGMM, uncompensated" "sgmm2_multi/none$ending" \
    "GMM, uncompensated" "tri1/none$ending" "GMM, the defaults" "tri1/default$ending" \
    "multi-condition GMM, uncompensated" "tri1_multi/none$ending"
  for method in vts ut; do
    phased+=("JUD-${method^^}, two updates, α = $(best_alpha $method)" "sgmm2/${method}_phase$ending=sweep_${method}_2")
  done
  print_table_1 "The UT paper's table 1, with no phase term and then the best" sgmm2 sgmm2_multi "$ending" "${phased[@]}"
  echo "Those of the last two rows are for the paper's best phase factor, which is 2."
  for method in vts ut; do
    table_data=data/dev_quick print_sweep "JUD-${method^^} by phase factor, on dev_quick" "$groups" sgmm2 $method
  done
  stage_times 0 1 2 3 4 5
}

if at_stage 6; then publish "RESULTS.$decode_set" tables; fi
