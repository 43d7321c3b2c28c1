# shellcheck shell=bash disable=SC2154,SC2034
# Decodes and tables. The recipe has set $nj, $acwt and $command.

common=$(dirname "${BASH_SOURCE[0]}")
results=exp/results
groups="A B C D all"
# shellcheck source=egs/common/rows.sh
. "$common/rows.sh"

# decode MODEL NAME DATA ROW [OPTIONS...]: exp/MODEL/NAME, with the settings of that row of rows.sh.
decode() {
  local settings
  read -ra settings <<<"${rows[$4]}"
  once "exp/$1/$2" run_decode "${@:1:3}" ${settings[@]+"${settings[@]}"} "${@:5}" --acwt "$acwt"
}

# run_decode MODEL NAME DATA OPTIONS...: as one job of $nj processes.
run_decode() {
  $decode_cmd --num-threads "$nj" "exp/$1/$2/log/decode.log" \
    kaldi-jud decode --nj "$nj" "${@:4}" "exp/$1/graph" "$3" "exp/$1/$2"
}

lattice_decode() {
  decode_jud.sh --nj "$nj" --cmd "$decode_cmd" --acwt "$acwt" "exp/$1/graph" "$2" "exp/$1/lattices"
}

# fmllr_decode MODEL NAME DATA OPTIONS...: stock Kaldi's decode in exp/MODEL/NAME, with its first pass in NAME.si.
# Both get the best path at $acwt, as kaldi-jud's decodes do.
fmllr_decode() {
  local graph=exp/$1/graph dir=exp/$1/$2 speakers pass
  speakers=$(wc -l <"$3/spk2utt")
  rm -rf "$dir" "$dir.si"
  steps/decode_fmllr.sh --nj $((nj < speakers ? nj : speakers)) --cmd "$decode_cmd" \
    --acwt "$acwt" --skip-scoring true "${@:4}" "$graph" "$3" "$dir"
  for pass in "$dir" "$dir.si"; do
    gunzip -c "$pass"/lat.*.gz | lattice-best-path --acoustic-scale="$acwt" ark:- ark,t:- 2>"$pass/log/best_path.log" |
      utils/int2sym.pl -f 2- "$graph/words.txt" >"$pass/hyp.txt"
  done
}

# table TITLE COLUMNS LABEL DIR [LABEL DIR]...: see table.py.
# Kaldi's own decodes do not say which data they read, so $table_data may name it.
table() {
  local place dirs=()
  for ((place = 4; place <= $#; place += 2)); do dirs+=("exp/${!place%%=*}"); done
  kaldi-jud report --format csv ${table_data:+"--data=$table_data"} "${dirs[@]}" | python3 "$common/table.py" "$@"
}

# stage_times STAGE...: the elapsed time of those stages' steps, whichever run did them.
stage_times() {
  printf '\n## Elapsed time, with %s jobs\n\n| stage | minutes |\n| --- | --- |\n' "$nj"
  find data exp -name .seconds -exec cat {} + | awk -v wanted="$*" '{ seconds[$1] += $2 }
    END { count = split(wanted, stages, " ")
          for (i = 1; i <= count; i++) printf "| %s | %.1f |\n", stages[i], seconds[stages[i]] / 60 }'
}

# publish NAME COMMAND...: shows its tables and keeps them as $results/NAME, which is touched only if they changed.
publish() {
  local file=$results/$1 text
  text=$(
    set -e
    printf '# Word error rates in %%\n\n    %s\n\n' "$command"
    echo "They are for the best paths at acoustic scale $acwt, with intervals from resampling the sentences."
    echo "${about_data:?}"
    "${@:2}"
  )
  mkdir -p $results
  [ -f "$file" ] && [ "$(cat "$file")" = "$text" ] || echo "$text" >"$file"
  echo "$text"
}
