# shellcheck shell=bash disable=SC2154
# Table 1 of Lu, Ghoshal and Renals 2012, for a clean-trained SGMM. Each decode's folder ends in SUFFIX.

# decode_table_1 SGMM DATA [SUFFIX]: each update starts from the noise models of the one before.
decode_table_1() {
  local method update suffix=${3:-}
  for method in vts ut; do
    decode "$1" "${method}_0$suffix" "$2" "jud_${method}_guess"
    for update in 1 2; do
      decode "$1" "${method}_$update$suffix" "$2" "jud_${method}_update" \
        --noise "ark:exp/$1/${method}_$((update - 1))$suffix/noise.ark"
    done
  done
  decode "$1" "vts_ut$suffix" "$2" jud_ut_guess --noise "ark:exp/$1/vts_2$suffix/noise.ark"
}

# print_table_1 TITLE SGMM MULTI_CONDITION_SGMM SUFFIX [LABEL DIR]...: with any further rows at its end.
print_table_1() {
  table "$1" "$groups" "Clean SGMM" "$2/none$4=clean" "Multi-condition SGMM" "$3/none$4=multi" \
    "JUD-VTS, first guess" "$2/vts_0$4=vts_0" "JUD-VTS, one update" "$2/vts_1$4=vts_1" \
    "JUD-VTS, two updates" "$2/vts_2$4=vts_2" "those noise models, with UT" "$2/vts_ut$4=vts_ut" \
    "JUD-UT, first guess" "$2/ut_0$4=ut_0" "JUD-UT, one update" "$2/ut_1$4=ut_1" \
    "JUD-UT, two updates" "$2/ut_2$4=ut_2" "${@:5}"
  printf '\n%s\n' "In brackets are the Aurora 4 figures of Lu, Ghoshal and Renals 2012."
}

# decode_sweep SGMM DATA: both methods with two updates, at each phase factor of $alphas.
decode_sweep() {
  local method alpha
  for method in vts ut; do
    for alpha in $alphas; do decode "$1" "sweep_${method}_$alpha" "$2" "jud_$method" --alpha "$alpha"; done
  done
}

# print_sweep TITLE COLUMNS SGMM METHOD
print_sweep() {
  local alpha lines=()
  for alpha in $alphas; do lines+=("α = $alpha" "$3/sweep_$4_$alpha=sweep_$4_$alpha"); done
  table "$1" "$2" "${lines[@]}"
}
