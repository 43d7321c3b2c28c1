#!/usr/bin/env bash
# Makes data/train, and data/dev and data/test in 14 conditions: make_conditions.sh NOISE_DIR ROOMS MICROPHONES SEED.
# dev takes the first half of each noise recording, and test the second.
set -euo pipefail
# shellcheck source=egs/common/lib.sh
. ../common/lib.sh
source=data/local/libri5k
work=data/local/conditions
noises=(babble white pink brown)
if [ -n "$1" ]; then
  # Resolved, so that find never takes the name for an option.
  mapfile -d '' -t noises < <(find -L "$(realpath -- "$1")" \( -iname '*.wav' -o -iname '*.flac' \) -print0 | sort -z)
  [ ${#noises[@]} -gt 0 ] || die "$1 holds no WAV or FLAC file"
fi
channel=(${2:+"--responses=$2"} ${3:+"--responses=$3"})
[ -n "$2$3" ] || channel=(--second-microphone)
seed=$4

# mix SET NAME OPTIONS...
mix() {
  rm -rf "${work:?}/$2"
  kaldi-jud add-noise --seed "$seed" "${@:3}" "$source/$1" "$work/$2"
}

# gather SET FOLDER...: a person becomes one speaker in each condition, as SPEAKERcNN. That comes after the mixing,
# so that they draw the same room and microphone in all of them.
gather() {
  local file folder out=data/$1
  rm -rf "$out"
  mkdir -p "$out"
  for file in wav.scp text; do
    for folder in "${@:2}"; do cat "$folder/$file"; done |
      sed -E 's/^([0-9]+)(-[0-9]+-[0-9]+-([0-9]{2}) )/\1c\3\2/' | sort >"$out/$file"
  done
  awk '{ split($1, parts, "-"); print $1, parts[1] }' "$out/text" >"$out/utt2spk"
  utils/utt2spk_to_spk2utt.pl "$out/utt2spk" >"$out/spk2utt"
  utils/validate_data_dir.sh --no-feats "$out"
}

for name in dev test; do
  part=0:0.5
  [ $name = dev ] || part=0.5:1
  for condition in {01..14}; do
    index=$((10#$condition - 1))
    noise=none
    ((index % 7 == 0)) || noise=${noises[(index % 7 - 1) % ${#noises[@]}]}
    options=("--suffix=-$condition" "--noise=$noise" --snr 5:15 --part "$part")
    ((index < 7)) || options+=("${channel[@]}")
    mix $name "${name}_$condition" "${options[@]}"
  done
  gather $name $work/"$name"_{01..14}
done

# Kaldi does not read FLAC.
mix train train --noise none
gather train $work/train
