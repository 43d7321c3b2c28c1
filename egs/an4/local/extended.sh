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

# with_known_noise NAME OPTIONS...
with_known_noise() {
  nj=1 decode gmm_clean "$snr/$1" "data/test_$snr" "${known[@]}" --updates 0 --noise "ark:$dir/estimate/noise.ark" "${@:2}"
}

if at_stage 9; then
  mkdir -p "$results"
  for snr in $extended_snrs; do
    dir=exp/gmm_clean/$snr
    known=(--alpha 0 --samples "$samples" --stats "$dir/stereo/stats" --model exp/gmm_clean)
    once "data/test_$snr" one_noise "$snr"
    once "$dir/stereo" stereo_statistics gmm_clean "data/train_$snr" "$dir/stereo"
    decode gmm_clean "$snr/estimate" "data/test_$snr" --model exp/gmm_clean --method vts --alpha 0 --noise-per all
    for method in none stereo vts evts edpmc; do with_known_noise $method --method $method; done
    with_known_noise evts_repeated --method evts --noise-window repeated
    with_known_noise edpmc_full --method edpmc --covariance full
    with_known_noise variational --method edpmc --covariance full --variational 2
    for classes in 16 128; do
      pcmllr=(--output pcmllr --base-classes "$classes")
      with_known_noise "pcmllr_vts_$classes" "${pcmllr[@]}" --method vts
      with_known_noise "pcmllr_edpmc_$classes" "${pcmllr[@]}" --method edpmc
      with_known_noise "pcmllr_variational_$classes" "${pcmllr[@]}" --method edpmc --variational 2
    done
    kaldi-jud compare "${known[@]:0:6}" --key "$(awk '{ print $1; exit }' "data/test_$snr/text")" \
      --plot "$results/divergence_$snr.png" exp/gmm_clean "ark:$dir/estimate/noise.ark" >"$results/divergence_$snr.txt"
  done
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
    sed -n '1p;$p' "$results/divergence_$snr.txt" | sed 's/^/    /'
  done | tee "$results/RESULTS.extended"
fi
