# shellcheck shell=bash disable=SC2154
# Stage 9: the tables of van Dalen and Gales. As there, one noise at one ratio is added to the whole test set,
# so a single noise model and a single compensation serve it, and even the sampling methods take only minutes.

# one_noise SNR: data/train_SNR, and data/test_SNR with three noisy copies of each test utterance.
one_noise() {
  local copy file options=(--noise "$extended_noise" --snr "$1" --seed "$seed") test=data/test_$1
  rm -rf "data/train_$1" "$test" "$test".?
  kaldi-jud add-noise "${options[@]}" --part 0:0.5 data/local/an4/train "data/train_$1"
  for copy in x y z; do
    kaldi-jud add-noise "${options[@]}" --part 0.5:1 --suffix $copy data/local/an4/test "$test.$copy"
  done
  mkdir -p "$test"
  for file in wav.scp text utt2spk; do sort "$test".?/$file >"$test/$file"; done
  utils/utt2spk_to_spk2utt.pl "$test/utt2spk" >"$test/spk2utt"
  make_features "data/train_$1" "$nj"
  make_features "$test" "$nj"
}

# divergences SNR OPTIONS...
divergences() {
  local out=exp/gmm_clean/$1/divergence
  mkdir -p "$out" "$results"
  kaldi-jud compare "${@:2}" --alpha 0 --key "$(awk '{ print $1; exit }' "data/test_$1/text")" \
    --plot "$results/divergence_$1.png" exp/gmm_clean "ark:exp/gmm_clean/$1/estimate/noise.ark" >"$out/table.txt"
}

extended_tables() {
  local snr at
  for snr in $extended_snrs; do
    at=gmm_clean/$snr
    table "Model compensation, $(basename "$extended_noise") at $snr dB" all \
      uncompensated "$at/none" VTS "$at/vts" "eVTS, repeated noise" "$at/evts_repeated" eVTS "$at/evts" \
      "eDPMC, diagonal" "$at/edpmc" "eDPMC, full" "$at/edpmc_full" "variational eDPMC, full" "$at/variational" \
      "single-pass retraining" "$at/stereo"
    table "Predictive CMLLR at $snr dB" all \
      "VTS, 16 classes" "$at/pcmllr_vts_16" "eDPMC, 16" "$at/pcmllr_edpmc_16" "variational, 16" "$at/pcmllr_variational_16" \
      "VTS, 128 classes" "$at/pcmllr_vts_128" "eDPMC, 128" "$at/pcmllr_edpmc_128" \
      "variational, 128" "$at/pcmllr_variational_128"
    printf '\nMean KL divergence from single-pass retraining:\n\n'
    sed -n '1p;$p' "exp/$at/divergence/table.txt" | sed 's/^/    /'
  done
  stage_times 9
}

if at_stage 9; then
  for snr in $extended_snrs; do
    dir=exp/gmm_clean/$snr
    sampling=(--samples "$samples" --stats "$dir/stereo/stats")
    once "data/test_$snr" one_noise "$snr"
    once "$dir/stereo" stereo_statistics gmm_clean "data/train_$snr" "$dir/stereo"
    decode gmm_clean "$snr/none" "data/test_$snr" none --model exp/gmm_clean
    decode gmm_clean "$snr/estimate" "data/test_$snr" one_noise --model exp/gmm_clean
    # One process, since each would make the same compensation again.
    for row in known_{stereo,vts,evts,evts_repeated,edpmc,edpmc_full,variational} pcmllr_{vts,edpmc,variational}_{16,128}; do
      given=("${sampling[@]}")
      [[ $row =~ edpmc|variational ]] || given=(--stats "$dir/stereo/stats")
      nj=1 decode gmm_clean "$snr/${row#known_}" "data/test_$snr" "$row" "${given[@]}" --model exp/gmm_clean \
        --noise "ark:$dir/estimate/noise.ark"
    done
    once "$dir/divergence" divergences "$snr" "${sampling[@]}"
  done
  publish RESULTS.extended extended_tables
fi
