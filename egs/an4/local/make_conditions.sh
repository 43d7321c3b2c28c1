#!/usr/bin/env bash
# Makes data/train_clean, data/train_multi and data/test in the shape of Aurora 4: make_conditions.sh NOISE_DIR SEED.
# Training takes the first half of each noise recording, and testing the second.
set -euo pipefail
# shellcheck source=egs/common/lib.sh
. ../common/lib.sh
seed=$2
source=data/local/an4
work=data/local/conditions
noises=(babble white pink brown)
if [ -n "$1" ]; then
  mapfile -t noises < <(find -L "$1" -iname '*.wav' -o -iname '*.flac' | sort)
  [ ${#noises[@]} -gt 0 ] || die "$1 holds no WAV or FLAC file"
fi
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

# Half through the second microphone; three quarters with noise at 10 to 20 dB.
noisy=("${noises[@]/#/--noise=}" --snr 10:20 --part 0:0.5)
make train multi_a 'NR % 8 == 0' "" --noise none
make train multi_b 'NR % 8 > 0 && NR % 2 == 0' "" "${noisy[@]}"
make train multi_c 'NR % 8 == 1' "" --noise none --second-microphone
make train multi_d 'NR % 8 > 1 && NR % 2 == 1' "" "${noisy[@]}" --second-microphone
gather data/train_multi multi_{a,b,c,d}

suffixes=0123456789abcd
for condition in {01..14}; do
  index=$((10#$condition - 1))
  options=(--suffix "${suffixes:index:1}" --snr 5:15 --part 0.5:1 --noise none)
  ((index % 7 == 0)) || options[-1]=${noises[(index % 7 - 1) % ${#noises[@]}]}
  ((index < 7)) || options+=(--second-microphone)
  make test "test_$condition" 1 "$condition" "${options[@]}"
done
gather data/test test_{01..14}
