#!/usr/bin/env bash
# The graph of a phone bigram, by which enhance finds states without knowing the words: make_phone_graph.sh MODEL_DIR OUT
# Every phone of speech takes its form inside a word, which keeps the graph small.
set -euo pipefail
lang=$2/lang
rm -rf "$2"
mkdir -p "$lang"
cp -R data/lang/phones data/lang/phones.txt "$lang/"
cp data/lang/phones.txt "$lang/words.txt"
compile() { fstcompile --isymbols="$lang/phones.txt" --osymbols="$lang/words.txt" | fstarcsort --sort_type="$1"; }

gunzip -c "$1"/ali.*.gz | ali-to-phones "$1/final.mdl" ark:- ark,t:- | utils/int2sym.pl -f 2- "$lang/phones.txt" |
  cut -d ' ' -f 2- | sed -E 's/SPN(_.)? ?//g; s/_[BES]/_I/g' >"$lang/text"
tr ' ' '\n' <"$lang/text" | sort -u | awk 'NF { print 0, 0, $1, $1 } END { print 0 }' | compile olabel >"$lang/L_disambig.fst"
# A state stands for the last phone. Counts are smoothed by adding one, and any phone may start or end.
awk '{ for (i = 1; i <= NF; i++) { if (!($i in state)) name[state[$i] = ++phones] = $i
                                   if (i > 1) { pairs[$(i - 1), $i]++; seen[$(i - 1)]++ } } }
     END { for (from = 0; from <= phones; from++) {
             for (to = 1; to <= phones; to++)
               print from, to, name[to], name[to], -log((pairs[name[from], name[to]] + 1) / (seen[name[from]] + phones))
             if (from) print from } }' "$lang/text" | compile ilabel >"$lang/G.fst"
utils/mkgraph.sh "$lang" "$1" "$2"
