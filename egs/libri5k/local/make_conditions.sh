#!/usr/bin/env bash
# Makes data/train and data/train_multi, and data/dev and data/test in 14 conditions:
#   make_conditions.sh NOISE_DIR ROOMS MICROPHONES SEED
# test takes the second half of each noise recording, and the others the first.
set -euo pipefail
# shellcheck source=egs/common/lib.sh
. ../common/lib.sh
# shellcheck source=egs/common/conditions.sh
. ../common/conditions.sh
source=data/local/libri5k
work=data/local/conditions
find_noises "$1"
channel=(${2:+"--responses=$2"} ${3:+"--responses=$3"})
[ -n "$2$3" ] || channel=(--second-microphone)
seed=$4

# mix SET NAME SHARE OPTIONS...: the lines of SET that pass the awk condition SHARE.
mix() {
  local file part=$work/$2.source
  rm -rf "${work:?}/$2"
  mkdir -p "$part"
  for file in wav.scp text utt2spk; do awk "$3" "$source/$1/$file" >"$part/$file"; done
  kaldi-jud add-noise --seed "$seed" "${@:4}" "$part" "$work/$2"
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
    test_condition "$condition"
    mix $name "${name}_$condition" 1 "--suffix=-$condition" --part "$part" "${options[@]}"
  done
  gather $name $work/"$name"_{01..14}
done

# Kaldi does not read FLAC.
mix train train 1 --noise none
gather train $work/train

# A person is four speakers here, one in each group of conditions.
for pair in A-01 B-02 C-08 D-09; do
  training_condition "${pair:0:1}"
  mix train "multi_${pair:0:1}" "$share" "--suffix=${pair:1}" "${options[@]}"
done
gather train_multi $work/multi_{A,B,C,D}
