#!/usr/bin/env bash
# A free 5,000-word task in Aurora 4's 14 conditions, from Mini LibriSpeech. docs/recipes.md describes the stages.
#   KALDI_ROOT=... ./run.sh [--corpus DIR] [--lexicon FILE] [--lm-text FILE]
#                           [--noise-dir DIR] [--rooms DIR] [--microphones DIR]
# shellcheck disable=SC2034 # ../common/stages.sh reads the settings
set -euo pipefail
cd "$(dirname "$0")"
# shellcheck source=egs/common/start.sh
. ../common/start.sh

corpus=      # the folder that holds train-clean-5 and dev-clean-2; downloaded if not given
lexicon=     # a word and its phones on each line; downloaded if not given
lm_text=     # a sentence on each line, plain or in a .gz file; downloaded if not given (1.5 GB)
noise_dir=   # recordings of noise; without it, babble and coloured noise are made
rooms=       # impulse responses of rooms
microphones= # and of microphones; with neither, both are simulated
openslr=https://www.openslr.org/resources
seed=0
stage=0
last_stage=99
nj=2
acwt=0.0833
words=5000
lm_sentences=500000 # the most to draw from the text
speakers=8          # in each of dev and test
dev_sentences=10    # for each speaker
test_sentences=12
gmm_leaves=2000
gmm_gaussians=16000
sat_iterations=35
ubm_gaussians=400
subspace=40
sgmm_leaves=3000
substates=8000
sgmm_iterations=25
decode_set=test_quick # or test, dev, dev_quick
fmllr_opts=           # for decode_fmllr.sh. Very small models need narrow beams, or their lattices are huge
# shellcheck source=/dev/null
. utils/parse_options.sh
[ $# -eq 0 ] || die "unexpected argument $1. The options are listed at the top of this script"
[[ $decode_set =~ ^(dev|test)(_quick)?$ ]] || die "--decode-set must be dev, dev_quick, test or test_quick"
require_programs arpa2fst est-lda gmm-est-fmllr
# shellcheck source=egs/common/stages.sh
. ../common/stages.sh

source=data/local/libri5k
downloads=data/download

# download RESOURCE FILE: a file gets its name only once it is whole.
download() {
  [ ! -f "$downloads/$2" ] || return 0
  mkdir -p $downloads
  curl --fail --location --output "$downloads/$2.part" "$openslr/$1/$2" ||
    die "could not download $2. Get it from OpenSLR's resource $1, and give --corpus, --lexicon or --lm-text"
  mv "$downloads/$2.part" "$downloads/$2"
}

download_corpus() {
  local part
  for part in train-clean-5 dev-clean-2; do
    download 31 $part.tar.gz
    tar -xzf $downloads/$part.tar.gz -C $downloads
  done
}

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
  cp -r "data/$1/conf" "$out/"
}

if at_stage 0; then
  for given in "$corpus" "$lexicon" "$lm_text" "$noise_dir" "$rooms" "$microphones"; do
    [[ -z $given || -e $given ]] || die "$given does not exist. A relative path starts at $PWD"
  done
  [ -n "$corpus" ] || once $downloads/LibriSpeech download_corpus
  [ -n "$lexicon" ] || download 11 librispeech-lexicon.txt
  [ -n "$lm_text" ] || download 11 librispeech-lm-norm.txt.gz
  once $source python3 local/prepare_data.py --corpus="${corpus:-$downloads/LibriSpeech}" \
    --lexicon="${lexicon:-$downloads/librispeech-lexicon.txt}" \
    --lm-text="${lm_text:-$downloads/librispeech-lm-norm.txt.gz}" \
    --words="$words" --lm-sentences="$lm_sentences" --speakers="$speakers" --dev-sentences="$dev_sentences" \
    --test-sentences="$test_sentences" --seed="$seed" $source
  once data/lang_test make_bigram
  once data/local/conditions local/make_conditions.sh "$noise_dir" "$rooms" "$microphones" "$seed"
fi

if at_stage 1; then
  for name in train dev test; do once data/$name make_features data/$name "$nj"; done
  for name in dev test; do once data/${name}_quick take_quarter $name; done
fi

if at_stage 2; then
  train_gmm tri1 data/train "$nj" "$gmm_leaves" "$gmm_gaussians"
  train_sat tri3 data/train tri1 "$gmm_leaves" "$gmm_gaussians" --num-iters "$sat_iterations"
  train_sgmm sgmm2 data/train tri1 "$ubm_gaussians" "$subspace" "$sgmm_leaves" "$substates" \
    --num-iters "$sgmm_iterations" --max-iter-inc $((sgmm_iterations * 3 / 5))
  for model in tri1 tri3 sgmm2; do
    once exp/$model/graph utils/mkgraph.sh data/lang_test exp/$model exp/$model/graph
  done
fi

table_data=data/$decode_set

if at_stage 3; then
  read -ra options <<<"$fmllr_opts"
  once "exp/tri3/fmllr_$decode_set" fmllr_decode tri3 "fmllr_$decode_set" "$table_data" ${options[@]+"${options[@]}"}
  for model in tri1 sgmm2; do decode $model "none_$decode_set" "$table_data" --method none; done
fi

if at_stage 4; then
  for model in tri1 sgmm2; do decode $model "default_$decode_set" "$table_data"; done
  mkdir -p exp/tri3/stats
  once exp/tri3/stats kaldi-jud acc-stats exp/tri3 data/train exp/tri3 exp/tri3/stats/stats
  decode tri3 "default_$decode_set" "$table_data" --stats exp/tri3/stats/stats
fi

if at_stage 5; then
  for preset in jud-vts jud-ut best; do
    decode sgmm2 "${preset}_$decode_set" "$table_data" --config "$presets/$preset.yaml"
  done
fi

if at_stage 6; then
  mkdir -p $results
  {
    echo "# Word error rates in %, on the $(wc -l <"$table_data/feats.scp") utterances of $decode_set"
    printf '\n%s\n' "Best paths at acoustic scale $acwt. The noise is added, and these are not Aurora 4 figures."
    table "Stock Kaldi, and the default compensation" "A B C D all" \
      "tri3, decode_fmllr.sh's first pass" "tri3/fmllr_$decode_set.si" "tri3, decode_fmllr.sh" "tri3/fmllr_$decode_set" \
      "tri3, compensated with --stats" "tri3/default_$decode_set" \
      "tri1" "tri1/none_$decode_set" "tri1, compensated" "tri1/default_$decode_set" \
      "sgmm2" "sgmm2/none_$decode_set" "sgmm2, compensated" "sgmm2/default_$decode_set"
    table "The SGMM with each preset" "A B C D all" \
      "jud-vts.yaml" "sgmm2/jud-vts_$decode_set" "jud-ut.yaml" "sgmm2/jud-ut_$decode_set" \
      "best.yaml" "sgmm2/best_$decode_set"
  } | tee "$results/RESULTS.$decode_set"
fi
