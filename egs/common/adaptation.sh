# shellcheck shell=bash disable=SC2154
# Stages 7 and 8 of egs/an4 and egs/aurora4: tables 1 to 4 of Liao and Gales 2006, noisy-model adaptation, and
# adaptive training and speaker adaptation of the SGMM. They follow experiment.sh.

# take_speakers OUT: whole speakers, each in one condition. OUT_single has each utterance as its own speaker.
take_speakers() {
  local dir
  for dir in "$1" "$1_single"; do
    mkdir -p "$dir"
    cp -R "$test/conf" "$dir/"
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
  local estimating
  mkdir -p "exp/gmm_clean/$1"
  read -ra estimating < <(sed -E 's/--(adapt|room) none//g' <<<"${*:3}") # est-noise has neither option
  kaldi-jud est-noise --nj "$nj" --ali exp/gmm_clean/first_hypothesis "${estimating[@]}" --updates "$2" \
    exp/gmm_clean scp:data/speakers/feats.scp "ark:exp/gmm_clean/$1/estimated.ark"
  run_decode gmm_clean "$1" data/speakers "${@:3}" --acwt "$acwt" --updates 0 --noise "ark:exp/gmm_clean/$1/estimated.ark"
}

# adaptive_training FROM TO ITERATIONS OPTIONS
adaptive_training() {
  train_jat.sh --nj "$nj" --cmd "$train_cmd" --num-iters "$3" --jud-opts "$4" "exp/$1" "$train_multi" "exp/$1" "exp/$2"
  ln -sfn "../$1/graph" "exp/$2/graph"
}

adaptation_tables() {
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
  table "Table 4: adaptive training, decoded by VTS with a phase term" "$groups" \
    "multi" gmm_multi/phase_vts "multi, with CMLLR" gmm_multi/phase_vts_cmllr \
    "adaptive" gmm_jat/phase_vts "adaptive, with CMLLR" gmm_jat/phase_vts_cmllr
  table "Adapting a noisy model" "$groups" \
    "multi" gmm_multi/plain "clean, SPLICE with uncertainty" gmm_clean/splice \
    "multi, CMLLR" gmm_multi/cmllr "multi, noisy-model adaptation" gmm_multi/noisy_model
  stage_times 7
}

if at_stage 7; then
  once data/speakers take_speakers data/speakers "$speaker_step"
  for model in gmm_clean gmm_multi; do
    decode $model plain data/speakers none
    decode $model vts data/speakers liao_vts
    decode $model joint data/speakers liao_joint
    decode $model joint_vts_noise data/speakers liao_joint --updates 0 --noise ark:exp/$model/vts/noise.ark
  done

  once exp/gmm_clean/first_hypothesis first_hypothesis exp/gmm_clean/first_hypothesis
  for method in vts joint; do
    read -ra options <<<"${rows[liao_$method]}"
    for updates in 1 2; do
      once exp/gmm_clean/${method}_em$updates from_first_hypothesis ${method}_em$updates $updates "${options[@]}"
    done
    decode gmm_multi ${method}_single data/speakers_single liao_$method
  done
  decode gmm_multi cmllr16 data/speakers liao_cmllr
  decode gmm_multi cmllr16_single data/speakers_single liao_cmllr

  once exp/gmm_jat adaptive_training gmm_multi gmm_jat "$jat_iterations" "$training_options"
  for model in gmm_multi gmm_jat; do
    for row in vts vts_cmllr; do decode $model phase_$row data/speakers $row; done
  done

  once exp/gmm_clean/stereo stereo_statistics gmm_clean "$train_multi" exp/gmm_clean/stereo
  decode gmm_clean splice data/speakers splice --stats exp/gmm_clean/stereo/stats
  for row in cmllr noisy_model; do decode gmm_multi $row data/speakers $row; done
  publish RESULTS.adaptation adaptation_tables
fi

sgmm_tables() {
  table "The SGMM: adaptive training, decoded by VTS with a phase term" "$groups" \
    "clean" sgmm_clean/speakers_vts "multi" sgmm_multi/speakers_vts "adaptive" sgmm_jat/speakers_vts
  table "The SGMM with the defaults and the presets" "$groups" \
    "clean, fast" sgmm_clean/speakers_fast \
    "clean, the defaults" sgmm_clean/speakers_default "clean, best" sgmm_clean/speakers_best \
    "multi, the defaults" sgmm_multi/speakers_default "multi, best" sgmm_multi/speakers_best \
    "adaptive, the defaults" sgmm_jat/speakers_default "adaptive, best" sgmm_jat/speakers_best
  stage_times 8
}

if at_stage 8; then
  once data/speakers take_speakers data/speakers "$speaker_step"
  once exp/sgmm_jat adaptive_training sgmm_multi sgmm_jat "$jat_iterations" "$training_options"
  decode sgmm_clean speakers_fast data/speakers fast
  for model in sgmm_clean sgmm_multi sgmm_jat; do
    for row in vts default best; do decode $model speakers_$row data/speakers $row; done
  done
  publish RESULTS.sgmm_adaptation sgmm_tables
fi
