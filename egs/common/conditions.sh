# shellcheck shell=bash disable=SC2034,SC2154
# Aurora 4's conditions as options of add-noise. $channel holds those of the second microphone.

# find_noises DIR: sets $noises to its recordings, or without DIR to the noises that add-noise makes.
find_noises() {
  noises=(babble white pink brown)
  [ -n "$1" ] || return 0
  # Resolved, so that find never takes the name for an option.
  mapfile -d '' -t noises < <(find -L "$(realpath -- "$1")" \( -iname '*.wav' -o -iname '*.flac' \) -print0 | sort -z)
  [ ${#noises[@]} -gt 0 ] || die "$1 holds no WAV or FLAC file"
}

# test_condition 01...14: sets $options.
test_condition() {
  local index=$((10#$1 - 1)) noise=none
  ((index % 7 == 0)) || noise=${noises[(index % 7 - 1) % ${#noises[@]}]}
  options=("--noise=$noise" --snr 5:15)
  ((index < 7)) || options+=("${channel[@]}")
}

# training_condition A|B|C|D: sets $options, and $share to an awk condition for the lines that get them.
# Half of a multi-condition set goes through the second microphone, and three quarters get noise at 10 to 20 dB.
training_condition() {
  local -A shares=([A]='NR % 8 == 0' [B]='NR % 8 > 0 && NR % 2 == 0' [C]='NR % 8 == 1' [D]='NR % 8 > 1 && NR % 2 == 1')
  share=${shares[$1]}
  options=(--noise=none)
  [[ $1 == [AC] ]] || options=("${noises[@]/#/--noise=}" --snr 10:20 --part 0:0.5)
  [[ $1 == [AB] ]] || options+=("${channel[@]}")
}
