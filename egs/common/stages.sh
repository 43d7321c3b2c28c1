# shellcheck shell=bash disable=SC2154,SC2034
# Stages, decodes and tables. The recipe has set $stage, $last_stage, $nj and $acwt.

presets=$(dirname "${BASH_SOURCE[0]}")/../../conf
results=exp/results

at_stage() { [ "$stage" -le "$1" ] && [ "$1" -le "$last_stage" ]; }

# decode MODEL NAME DATA OPTIONS...: exp/MODEL/NAME, as one job of $nj processes.
decode() {
  once "exp/$1/$2" run_decode "$@" --acwt "$acwt"
}
run_decode() {
  local started=$SECONDS
  $decode_cmd --num-threads "$nj" "exp/$1/$2/log/decode.log" \
    kaldi-jud decode --nj "$nj" "${@:4}" "exp/$1/graph" "$3" "exp/$1/$2"
  echo $((SECONDS - started)) >"exp/$1/$2/seconds"
}

lattice_decode() {
  decode_jud.sh --nj "$nj" --cmd "$decode_cmd" --acwt "$acwt" "exp/$1/graph" "$2" "exp/$1/lattices"
}

# fmllr_decode MODEL NAME DATA OPTIONS...: stock Kaldi's decode in exp/MODEL/NAME, with its first pass in NAME.si.
# Both get the best path at $acwt, as kaldi-jud's decodes do.
fmllr_decode() {
  local graph=exp/$1/graph dir=exp/$1/$2 started=$SECONDS speakers pass
  speakers=$(wc -l <"$3/spk2utt")
  rm -rf "$dir" "$dir.si"
  steps/decode_fmllr.sh --nj $((nj < speakers ? nj : speakers)) --cmd "$decode_cmd" --acwt "$acwt" \
    --skip-scoring true "${@:4}" "$graph" "$3" "$dir"
  echo $((SECONDS - started)) >"$dir/seconds"
  echo - >"$dir.si/seconds"
  for pass in "$dir" "$dir.si"; do
    gunzip -c "$pass"/lat.*.gz | lattice-best-path --acoustic-scale="$acwt" ark:- ark,t:- 2>"$pass/log/best_path.log" |
      utils/int2sym.pl -f 2- "$graph/words.txt" >"$pass/hyp.txt"
  done
}

# table TITLE COLUMNS LABEL DIR [LABEL DIR]...: a Markdown table of the subsets COLUMNS, with each decode's time.
# Kaldi's own decodes do not say which data they read, so $table_data may name it.
table() {
  local columns=$2
  printf '\n## %s\n\n| system | %s | 95%% interval | seconds |\n' "$1" "${columns// / | }"
  echo "| --- | $(sed -E 's/[^ ]+/--- |/g' <<<"$columns") --- | --- |"
  shift 2
  local dirs=() labels=()
  while [ $# -gt 0 ]; do labels+=("$1") dirs+=("exp/$2") && shift 2; done
  kaldi-jud report --format csv ${table_data:+"--data=$table_data"} "${dirs[@]}" >$results/table.csv
  for index in "${!dirs[@]}"; do
    awk -F, -v dir="${dirs[index]}" -v label="${labels[index]}" -v columns="$columns" \
      -v seconds="$(cat "${dirs[index]}/seconds")" '
      $1 == dir { wer[$2] = $3; low = $4; high = $5 }
      END { printf "| %s |", label; count = split(columns, names, " ")
            for (i = 1; i <= count; i++) printf " %s |", (names[i] in wer) ? sprintf("%.1f", wer[names[i]]) : "-"
            printf " %s | %s |\n", low == "" ? "-" : sprintf("%.1f to %.1f", low, high), seconds }' $results/table.csv
  done
  rm $results/table.csv
}
