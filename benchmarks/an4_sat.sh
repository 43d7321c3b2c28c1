#!/usr/bin/env bash
# Two experiments on SAT models, after egs/an4/run.sh has made its data and models. A second run continues the first.
#   an4_sat.sh handover   trains on noisy speech from Kaldi's alignments and from ours, and decodes with Kaldi
#   an4_sat.sh pitch      trains with make_mfcc_pitch.sh, and decodes and aligns from features and from audio
# shellcheck disable=SC2034,SC2154 # the recipes' functions share these settings
set -euo pipefail
cd "$(dirname "$0")/../egs/an4"
# shellcheck source=egs/common/start.sh
. ../common/start.sh
nj=2 acwt=0.1
# shellcheck source=egs/common/stages.sh
. ../common/stages.sh
sizes=(500 4000)
schedule=(--num-iters 16 --max-iter-inc 12 --realign-iters "7 14")

# sat NAME DATA: from the clean GMM's alignments.
sat() {
  train_sat "$1" "$2" gmm_clean "${sizes[@]}" "${schedule[@]}"
  once "exp/$1/graph" utils/mkgraph.sh data/lang "exp/$1" "exp/$1/graph"
}

handover() {
  local aligner leaves name systems=()
  sat sat data/train_clean
  once exp/sat_ali_kaldi steps/align_fmllr.sh --nj $nj data/train_multi data/lang exp/sat exp/sat_ali_kaldi
  once exp/sat_ali_ours align_jud.sh --nj $nj data/train_multi data/lang exp/sat exp/sat_ali_ours
  # Two trainings from nearly the same start can end half a point apart, so there are three sizes.
  for leaves in 400 500 600; do
    for aligner in kaldi ours; do
      name=sat_${aligner}_$leaves
      once exp/$name steps/train_sat.sh "${schedule[@]}" $leaves $((8 * leaves)) data/train_multi data/lang \
        exp/sat_ali_$aligner exp/$name
      once exp/$name/graph utils/mkgraph.sh data/lang exp/$name exp/$name/graph
      once exp/$name/fmllr fmllr_decode $name fmllr data/table
    done
    systems+=("$leaves leaves, from align_fmllr.sh" "sat_kaldi_$leaves/fmllr")
    systems+=("$leaves leaves, from align_jud.sh" "sat_ours_$leaves/fmllr")
  done
  table_data=data/table table "Trained on noisy speech" "$groups" "${systems[@]}"
}

# with_pitch DATA OUT: and OUT_audio, which has no features.
with_pitch() {
  mkdir -p "$2/conf"
  cp "$1"/{text,utt2spk,spk2utt,wav.scp} "$2"
  cp conf/mfcc.conf "$2/conf"
  echo --sample-frequency=16000 >"$2/conf/pitch.conf"
  rm -rf "$2_audio"
  cp -R "$2" "$2_audio"
  steps/make_mfcc_pitch.sh --nj $nj --pitch-config "$2_audio/conf/pitch.conf" "$2"
  steps/compute_cmvn_stats.sh "$2"
  mv "$2/wav.scp" "$2/wav.scp.unused" # or the audio would be heard too
}

pitch() {
  local form
  once data/sat_speakers utils/subset_data_dir.sh --utt-list data/speakers/text data/test data/sat_speakers
  once data/pitch_train with_pitch data/train_clean data/pitch_train
  once data/pitch_test with_pitch data/sat_speakers data/pitch_test
  sat pitch data/pitch_train
  once exp/pitch/fmllr fmllr_decode pitch fmllr data/pitch_test
  for form in "" _audio; do
    decode pitch "default$form" "data/pitch_test$form" default
    once "exp/pitch_ali$form" kaldi-jud align --nj $nj --model exp/pitch data/lang "data/pitch_test$form" "exp/pitch_ali$form"
  done
  sat sat data/train_clean
  rm -f data/sat_speakers/wav.scp
  decode sat default data/sat_speakers default
  table_data=data/pitch_test table "With pitch" "$groups" decode_fmllr.sh pitch/fmllr \
    "ours, from features" pitch/default "ours, from audio" pitch/default_audio "ours, trained without pitch" sat/default
  awk 'NR == FNR { start[$1, ++seen[$1]] = $3; next }
       ($1, ++again[$1]) in start { gap = $3 - start[$1, again[$1]]; total += gap < 0 ? -gap : gap; count++ }
       END { printf "\n%d words start %.1f ms apart from features and from audio\n", count, 1000 * total / count }' \
    exp/pitch_ali{,_audio}/ctm
}

[[ ${1:-} =~ ^(handover|pitch)$ ]] || die "give handover or pitch"
"$1"
