# shellcheck shell=bash disable=SC2154
# Stages 1 to 6 of egs/an4 and egs/aurora4: the experiment of Lu, Ghoshal and Renals 2012.
#
# The recipe has made data/lang, $lang_test and the data directories $train_clean, $train_multi and $test,
# whose keys end in 0-9 or a-d for the 14 conditions. It sets the models' sizes and the options used below.

# shellcheck source=egs/common/stages.sh
. "$(dirname "${BASH_SOURCE[0]}")/stages.sh"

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
  # Table 1. Each iteration starts from the noise models of the one before.
  for model in gmm_clean gmm_multi sgmm_clean sgmm_multi; do decode $model none data/table --method none; done
  for method in vts ut; do
    decode sgmm_clean "${method}_0" data/table --config "$presets/jud-$method.yaml" --updates 0
    for iteration in 1 2; do
      decode sgmm_clean "${method}_$iteration" data/table --config "$presets/jud-$method.yaml" --updates 1 \
        --noise "ark:exp/sgmm_clean/${method}_$((iteration - 1))/noise.ark"
    done
  done
  decode sgmm_clean vts_ut data/table --config "$presets/jud-ut.yaml" --updates 0 \
    --noise ark:exp/sgmm_clean/vts_2/noise.ark
fi

if at_stage 4; then
  # Tables 2 and 3, and both figures.
  for method in vts ut; do
    for alpha in $alphas; do
      decode sgmm_clean "sweep_${method}_$alpha" data/sweep --config "$presets/jud-$method.yaml" --alpha "$alpha"
    done
  done
fi

if at_stage 5; then
  # The default settings, through Kaldi's lattices and scoring.
  for model in gmm_clean sgmm_clean; do once "exp/$model/lattices" lattice_decode $model data/sweep; done
fi

if at_stage 6; then
  mkdir -p $results
  sweep=()
  for alpha in $alphas; do sweep+=(exp/sgmm_clean/sweep_{vts,ut}_"$alpha"); done
  kaldi-jud report --format csv exp/{gmm,sgmm}_{clean,multi}/none exp/sgmm_clean/{vts,ut}_{0,1,2} exp/sgmm_clean/vts_ut \
    >$results/table1.csv
  kaldi-jud report --format csv "${sweep[@]}" --plot-wer $results/figure1.png --plot-trace $results/figure2.png >$results/sweep.csv
  kaldi-jud report exp/sgmm_clean/ut_2 --plot-utterance "$(awk '$1 ~ /9$/ { print $1; exit }' data/table/text)" \
    $results/utterance.png >$results/ut.txt
  {
    python3 "$(dirname "${BASH_SOURCE[0]}")/paper_tables.py" $results/table1.csv $results/sweep.csv
    printf '\n## Default settings through decode_jud.sh, on the sentences of the sweep\n\n'
    for model in gmm_clean sgmm_clean; do
      echo "    $(grep -H WER "exp/$model/lattices"/wer_* | utils/best_wer.sh)"
    done
  } >$results/RESULTS
  cat $results/RESULTS
fi
