#!/usr/bin/env bash
# Scores lattices at a range of language-model weights, into wer_LMWT.
set -euo pipefail
cmd=run.pl
min_lmwt=7
max_lmwt=17
# shellcheck source=/dev/null
. utils/parse_options.sh
if [ $# -ne 3 ]; then
  echo "Usage: local/score.sh [--cmd CMD] [--min-lmwt N] [--max-lmwt N] <data-dir> <graph-dir> <decode-dir>" >&2
  exit 1
fi
mkdir -p "$3/scoring"
no_tags='s/<[A-Z_]*>//g'
sed "$no_tags" "$1/text" >"$3/scoring/reference"
$cmd "LMWT=$min_lmwt:$max_lmwt" "$3/scoring/log/score.LMWT.log" \
  gunzip -c "$3"/lat.*.gz \| lattice-best-path --lm-scale=LMWT ark:- ark,t:- \| \
  utils/int2sym.pl -f 2- "$2/words.txt" \| sed "'$no_tags'" \| \
  compute-wer --text --mode=all "ark:$3/scoring/reference" ark:- \> "$3/wer_LMWT"
grep -H WER "$3"/wer_* | utils/best_wer.sh
