#!/usr/bin/env bash
# Trains the English model that comes with the package, on Mini LibriSpeech, and copies it there with the demo's sentences.
#   KALDI_ROOT=... ./run.sh [--corpus DIR] [--package DIR]
set -euo pipefail
cd "$(dirname "$0")"
# shellcheck source=egs/common/start.sh
. ../common/start.sh

corpus=                 # the folder that holds train-clean-5; downloaded if not given
package=../../kaldi_jud # gets english/model and demo/sentences
openslr=https://www.openslr.org/resources
demo_sentences="669-129074-0004 669-129074-0023 669-129074-0024 669-129074-0025" # their speaker is not trained on
nj=2
leaves=1500
gaussians=8000
last_gaussians=10000 # the model and its alignment model take 0.7 MB for each thousand
sat_iterations=35
read_options "$@"
require_programs est-lda gmm-est-fmllr
# shellcheck source=egs/common/librispeech.sh
. ../common/librispeech.sh
source=data/local/english

# Kaldi does not read FLAC.
make_training_data() {
  rm -rf data/train
  kaldi-jud add-noise --noise none $source/train data/train
  utils/fix_data_dir.sh data/train
  make_features data/train "$nj"
}

export_model() {
  local out=$package/english/model
  rm -rf "$out"
  mkdir -p "$out/conf" "$out/phone_graph"
  cp -L exp/tri4/{final.mdl,final.alimdl,final.mat,final.occs,cmvn_opts,splice_opts,tree,phones.txt} "$out/"
  cp exp/phone_graph/{HCLG.fst,words.txt,num_pdfs} "$out/phone_graph/"
  cp conf/mfcc.conf "$out/conf/"
}

export_sentences() {
  local key audio out=$package/demo/sentences
  rm -rf "$out"
  mkdir -p "$out"
  cp $source/demo/text "$out/"
  while read -r key audio; do cp "$audio" "$out/$key.flac"; done <$source/demo/wav.scp
}

get_corpus train-clean-5
read -ra keys <<<"$demo_sentences"
once $source python3 local/prepare_data.py "$corpus" "$(kaldi-jud find-dictionary)" $source "${keys[@]}"
once data/lang make_lexicon $source/lexicon.txt "<UNK>" SPN
once data/train make_training_data
train_gmm tri1 data/train "$nj" "$leaves" "$gaussians"
train_sat tri3 data/train tri1 "$leaves" "$gaussians" --num-iters "$sat_iterations"
# From a flat start, boundaries come to lag the changes in the spectrum. Our alignments draw them back,
# and the last model keeps them because it never realigns.
once exp/tri3_ali align_jud.sh --nj "$nj" --cmd "$train_cmd" data/train data/lang exp/tri3 exp/tri3_ali
once exp/tri4 steps/train_sat.sh --cmd "$train_cmd" --num-iters 26 --max-iter-inc 18 --realign-iters "" \
  "$leaves" "$last_gaussians" data/train data/lang exp/tri3_ali exp/tri4
once exp/phone_graph local/make_phone_graph.sh exp/tri4 exp/phone_graph
export_model
export_sentences
