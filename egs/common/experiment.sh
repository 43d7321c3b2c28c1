# shellcheck shell=bash disable=SC2154
# Stages 1 to 6 of egs/an4 and egs/aurora4: the experiment of Lu, Ghoshal and Renals 2012.
#
# The recipe has made data/lang, $lang_test and the data directories $train_clean, $train_multi and $test,
# whose keys end in 0-9 or a-d for the 14 conditions. It sets the models' sizes and the options used below.
# $conditions has their columns, as table.py takes them.

# shellcheck source=egs/common/stages.sh
. "$(dirname "${BASH_SOURCE[0]}")/stages.sh"
# shellcheck source=egs/common/ut_paper.sh
. "$common/ut_paper.sh"

# take_sentences DATA N OUT: N of the sentences, evenly spread, in all their conditions.
take_sentences() {
  mkdir -p "$3"
  awk '{ key = $1; $1 = "" } key ~ /0$/ { clean[++count] = $0 } { words[key] = $0 }
       END { if (wanted > count) wanted = count
             for (i = 0; i < wanted; i++) chosen[clean[1 + int(i * count / wanted)]]
             for (key in words) if (words[key] in chosen) print key }' wanted="$2" "$1/text" | sort >"$3/keys"
  utils/subset_data_dir.sh --utt-list "$3/keys" "$1" "$3"
  mkdir -p "$3/conf"
  cp conf/mfcc.conf "$3/conf/"
}

if at_stage 1; then
  for data in $train_clean $train_multi $test; do once "$data" make_features "$data" "$nj"; done
  once data/table take_sentences "$test" "$table_sentences" data/table
  once data/sweep take_sentences "$test" "$sweep_sentences" data/sweep
fi

if at_stage 2; then
  for set in clean multi; do
    data=train_$set
    train_gmm "gmm_$set" "${!data}" "$nj" "$gmm_leaves" "$gmm_gaussians"
    train_sgmm "sgmm_$set" "${!data}" "gmm_$set" "$ubm_gaussians" "$subspace" "$sgmm_leaves" "$substates" \
      --num-iters "$sgmm_iterations" --max-iter-inc $((sgmm_iterations * 3 / 5))
    for model in gmm_$set sgmm_$set; do
      once "exp/$model/graph" utils/mkgraph.sh "$lang_test" "exp/$model" "exp/$model/graph"
    done
  done
fi

if at_stage 3; then
  for model in {gmm,sgmm}_{clean,multi}; do decode "$model" none data/table none; done
  decode_table_1 sgmm_clean data/table
fi

if at_stage 4; then decode_sweep sgmm_clean data/sweep; fi

if at_stage 5; then
  # The default settings, through Kaldi's lattices and scoring.
  for model in gmm_clean sgmm_clean; do once "exp/$model/lattices" lattice_decode $model data/sweep; done
fi

# draw_figures PHASE_FACTOR...
draw_figures() {
  local alpha sweep=()
  mkdir -p "$results"
  for alpha in "$@"; do sweep+=(exp/sgmm_clean/sweep_{vts,ut}_"$alpha"); done
  kaldi-jud report --format csv "${sweep[@]}" --plot-wer "$results/figure1.png" --plot-trace "$results/figure2.png" \
    >"$results/sweep.csv"
  kaldi-jud report exp/sgmm_clean/ut_2 --plot-utterance "$(awk '$1 ~ /9$/ { print $1; exit }' data/table/text)" \
    "$results/utterance.png" >"$results/ut.txt"
}

paper_tables() {
  local model
  print_table_1 "Table 1: no phase term" sgmm_clean sgmm_multi "" \
    "Clean GMM" gmm_clean/none "Multi-condition GMM" gmm_multi/none
  print_sweep "Table 2: JUD-UT by phase factor" "$conditions all" sgmm_clean ut
  print_sweep "Table 3: JUD-VTS by phase factor" "$conditions all" sgmm_clean vts
  printf '\n## Default settings through decode_jud.sh, on the sentences of tables 2 and 3\n\n'
  for model in gmm_clean sgmm_clean; do
    echo "    $(grep -H WER "exp/$model/lattices"/wer_* | utils/best_wer.sh)"
  done
  stage_times 0 1 2 3 4 5
}

if at_stage 6; then
  read -ra factors <<<"$alphas"
  once "$results" draw_figures "${factors[@]}"
  publish RESULTS paper_tables
fi
