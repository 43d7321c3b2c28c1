# shellcheck shell=bash disable=SC2154
# Stages 7 and 8 of egs/an4 and egs/aurora4: tables 1 to 4 of Liao and Gales 2006, noisy-model adaptation, and
# adaptive training and speaker adaptation of the SGMM. They follow experiment.sh.

# take_speakers OUT: whole speakers, each in one condition. OUT_single has each utterance as its own speaker.
take_speakers() {
  local dir
  for dir in "$1" "$1_single"; do
    mkdir -p "$dir"
    cp -r "$test/conf" "$dir/"
    awk '{ speaker = $2 substr($1, length($1)); if (!(speaker in number)) number[speaker] = count++ }
         number[speaker] % step == 0 { print $1, (single ? $1 : speaker) }' \
      step="$2" single="${dir#"$1"}" "$test/utt2spk" >"$dir/utt2spk"
    for file in feats.scp text; do utils/filter_scp.pl "$dir/utt2spk" "$test/$file" >"$dir/$file"; done
    awk '{ printf "%s %02d\n", $1, index("0123456789abcd", substr($1, length($1))) }' "$dir/utt2spk" >"$dir/utt2condition"
  done
}

# stereo_statistics MODEL NOISY_DATA OUT_DIR: a noisy copy may differ from the clean key in its last character.
stereo_statistics() {
  mkdir -p "$3/noisy"
  awk 'NR == FNR { key[$1] = $1; near[substr($1, 1, length($1) - 1)] = $1; next }
       { $1 = ($1 in key) ? $1 : near[substr($1, 1, length($1) - 1)] } $1 != ""' \
    "$train_clean/feats.scp" "$2/feats.scp" >"$3/noisy/feats.scp"
  kaldi-jud acc-stats --stereo "$3/noisy" "exp/$1" "$train_clean" "exp/$1" "$3/stats"
}

# first_hypothesis OUT_DIR: the uncompensated model's alignments.
first_hypothesis() {
  mkdir -p "$1"
  gmm-latgen-faster --acoustic-scale="$acwt" --allow-partial=true --beam=13 --lattice-beam=1 exp/gmm_clean/final.mdl \
    exp/gmm_clean/graph/HCLG.fst "ark:add-deltas scp:data/speakers/feats.scp ark:- |" \
    ark:/dev/null ark:/dev/null "ark:|gzip -c >$1/ali.1.gz" 2>"$1/log"
}

# from_first_hypothesis NAME UPDATES OPTIONS...
from_first_hypothesis() {
  mkdir -p "exp/gmm_clean/$1"
  kaldi-jud est-noise --nj "$nj" --ali exp/gmm_clean/first_hypothesis --updates "$2" "${@:3}" \
    exp/gmm_clean scp:data/speakers/feats.scp "ark:exp/gmm_clean/$1/estimated.ark"
  run_decode gmm_clean "$1" data/speakers "${@:3}" --acwt "$acwt" --updates 0 --noise "ark:exp/gmm_clean/$1/estimated.ark"
}

# adaptive_training FROM TO
adaptive_training() {
  train_jat.sh --nj "$nj" --cmd "$train_cmd" --num-iters "$jat_iterations" "exp/$1" "$train_multi" "exp/$1" "exp/$2"
  ln -sfn "../$1/graph" "exp/$2/graph"
}

if at_stage 7 || at_stage 8; then
  mkdir -p "$results"
  once data/speakers take_speakers data/speakers "$speaker_step"
fi

if at_stage 7; then
  # As in the report: no phase term, a noise model for each speaker, and 16 diagonal transforms.
  vts=(--method vts --alpha 0 --noise-per speaker)
  joint=("${vts[@]}" --classes 16)
  for model in gmm_clean gmm_multi; do
    decode $model plain data/speakers --method none
    decode $model vts data/speakers "${vts[@]}"
    decode $model joint data/speakers "${joint[@]}"
    decode $model joint_vts_noise data/speakers "${joint[@]}" --updates 0 --noise ark:exp/$model/vts/noise.ark
  done

  once exp/gmm_clean/first_hypothesis first_hypothesis exp/gmm_clean/first_hypothesis
  for updates in 1 2; do
    once exp/gmm_clean/vts_em$updates from_first_hypothesis vts_em$updates $updates "${vts[@]}"
    once exp/gmm_clean/joint_em$updates from_first_hypothesis joint_em$updates $updates "${joint[@]}"
  done

  cmllr=(--method none --adapt cmllr --adapt-classes 16 --adapt-shape diag)
  decode gmm_multi cmllr16 data/speakers "${cmllr[@]}"
  decode gmm_multi cmllr16_single data/speakers_single "${cmllr[@]}"
  decode gmm_multi vts_single data/speakers_single "${vts[@]}"
  decode gmm_multi joint_single data/speakers_single "${joint[@]}"

  once exp/gmm_jat adaptive_training gmm_multi gmm_jat
  for model in gmm_multi gmm_jat; do
    decode $model default data/speakers
    decode $model default_cmllr data/speakers --adapt cmllr
  done

  once exp/gmm_clean/stereo stereo_statistics gmm_clean "$train_multi" exp/gmm_clean/stereo
  decode gmm_clean splice data/speakers --method splice --stats exp/gmm_clean/stereo/stats
  decode gmm_multi cmllr data/speakers --method none --adapt cmllr
  decode gmm_multi noisy_model data/speakers --method noisy-model

  groups="A B C D all"
  {
    echo "# Word error rates in %, on $(wc -l <data/speakers/feats.scp) utterances"
    table "Liao and Gales, table 1: compensation and noise estimates" "$groups" \
      "clean" gmm_clean/plain "clean, Joint with VTS's noise" gmm_clean/joint_vts_noise \
      "clean, Joint" gmm_clean/joint "clean, VTS" gmm_clean/vts \
      "multi" gmm_multi/plain "multi, Joint with VTS's noise" gmm_multi/joint_vts_noise \
      "multi, Joint" gmm_multi/joint "multi, VTS" gmm_multi/vts
    table "Table 2: the hypothesis and the number of updates" "$groups" \
      "Joint, uncompensated hypothesis, one update" gmm_clean/joint_em1 "the same, two" gmm_clean/joint_em2 \
      "Joint, a new hypothesis for each of two" gmm_clean/joint \
      "VTS, uncompensated hypothesis, one update" gmm_clean/vts_em1 "the same, two" gmm_clean/vts_em2 \
      "VTS, a new hypothesis for each of two" gmm_clean/vts
    table "Table 3: the amount of data, for the multi-condition model" "$groups" \
      "16 diagonal CMLLR, one utterance" gmm_multi/cmllr16_single "the same, a speaker" gmm_multi/cmllr16 \
      "Joint, one utterance" gmm_multi/joint_single "the same, a speaker" gmm_multi/joint \
      "VTS, one utterance" gmm_multi/vts_single "the same, a speaker" gmm_multi/vts
    table "Table 4: adaptive training, with default compensation" "$groups" \
      "multi" gmm_multi/default "multi, with CMLLR" gmm_multi/default_cmllr \
      "adaptive" gmm_jat/default "adaptive, with CMLLR" gmm_jat/default_cmllr
    table "Adapting a noisy model" "$groups" \
      "multi" gmm_multi/plain "clean, SPLICE with uncertainty" gmm_clean/splice \
      "multi, CMLLR" gmm_multi/cmllr "multi, noisy-model adaptation" gmm_multi/noisy_model
  } | tee "$results/RESULTS.adaptation"
fi

if at_stage 8; then
  once exp/sgmm_jat adaptive_training sgmm_multi sgmm_jat
  for model in sgmm_clean sgmm_multi sgmm_jat; do
    decode $model speakers_default data/speakers
    decode $model speakers_best data/speakers --config "$presets/best.yaml"
  done
  {
    echo "# Word error rates in %, on $(wc -l <data/speakers/feats.scp) utterances"
    table "The SGMM: adaptive training, and conf/best.yaml" "A B C D all" \
      "clean" sgmm_clean/speakers_default "clean, best.yaml" sgmm_clean/speakers_best \
      "multi" sgmm_multi/speakers_default "multi, best.yaml" sgmm_multi/speakers_best \
      "adaptive" sgmm_jat/speakers_default "adaptive, best.yaml" sgmm_jat/speakers_best
  } | tee "$results/RESULTS.sgmm_adaptation"
fi
