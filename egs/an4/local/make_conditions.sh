#!/usr/bin/env bash
# Makes data/train_clean, data/train_multi and data/test in the shape of Aurora 4: make_conditions.sh NOISE_DIR SEED.
# Training takes the first half of each noise recording, and testing the second.
set -euo pipefail
# shellcheck source=egs/common/lib.sh
. ../common/lib.sh
# shellcheck source=egs/common/conditions.sh
. ../common/conditions.sh
find_noises "$1"
channel=(--second-microphone)
seed=$2
source=data/local/an4
work=data/local/conditions
mkdir -p $work

# mix SET NAME KEEP PREFIX OPTIONS...: the lines of SET that pass the awk condition KEEP; PREFIX extends each speaker.
mix() {
  local file part=$work/$2.source
  rm -rf "${work:?}/$2"
  mkdir -p "$part"
  for file in wav.scp text; do awk "$3" "$source/$1/$file" | sed "s/-/$4-/" >"$part/$file"; done
  awk '{ split($1, parts, "-"); print $1, parts[1] }' "$part/text" >"$part/utt2spk"
  kaldi-jud add-noise --seed "$seed" "${@:5}" "$part" "$work/$2"
}

# gather OUT NAME...
gather() {
  local file name
  rm -rf "$1"
  mkdir -p "$1"
  for file in wav.scp text utt2spk; do
    for name in "${@:2}"; do cat "$work/$name/$file"; done | sort >"$1/$file"
  done
  utils/utt2spk_to_spk2utt.pl "$1/utt2spk" >"$1/spk2utt"
}

make() { once "$work/$2" mix "$@"; }

make train clean 1 "" --noise none
gather data/train_clean clean

for group in A B C D; do
  training_condition $group
  make train "multi_$group" "$share" "" "${options[@]}"
done
gather data/train_multi multi_{A,B,C,D}

suffixes=0123456789abcd
for condition in {01..14}; do
  test_condition "$condition"
  make test "test_$condition" 1 "$condition" --suffix "${suffixes:10#$condition-1:1}" --part 0.5:1 "${options[@]}"
done
gather data/test test_{01..14}
