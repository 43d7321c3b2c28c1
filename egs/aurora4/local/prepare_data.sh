#!/usr/bin/env bash
# Runs Kaldi's own Aurora 4 preparation. Its scripts expect their own local/, so they get a folder of their own.
set -euo pipefail
work=data/local/kaldi_recipe
mkdir -p $work
ln -sfn "$KALDI_ROOT/egs/aurora4/s5/local" $work/local
for name in steps utils conf path.sh; do ln -sfn "$PWD/$name" $work/$name; done
(
  cd $work
  local/aurora4_data_prep.sh "$1" "$2"
  local/wsj_prepare_dict.sh
  utils/prepare_lang.sh data/local/dict "<SPOKEN_NOISE>" data/local/lang_tmp data/lang
  local/aurora4_format_data.sh
)
for name in train_si84_clean train_si84_multi test_eval92 lang lang_test_bg_5k; do
  rm -rf "data/${name:?}"
  cp -r $work/data/$name data/
done
