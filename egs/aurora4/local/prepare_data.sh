#!/usr/bin/env bash
# Runs Kaldi's own Aurora 4 preparation. Its scripts expect their own local/, so they get a folder of their own.
set -euo pipefail
# shellcheck source=egs/common/lib.sh
. ../common/lib.sh

# Kaldi's scripts meet these late, and pass over a missing list.
for program in sox svn wget; do
  command -v $program >/dev/null || die "$program is not on PATH, and Kaldi's preparation needs it. Install it"
done
for list in training_{clean_sennh,multicondition} test{01..14}_0330; do
  [ -s "$1/lists/${list}_16k.list" ] || die "$1 has no lists/${list}_16k.list. Give --aurora4 the folder that holds lists/"
done
[ -d "$2/11-13.1/wsj0/doc/lng_modl" ] ||
  die "$2 has no 11-13.1/wsj0/doc/lng_modl. Give --wsj0 the folder that holds the discs of LDC93S6B"

work=data/local/kaldi_recipe
mkdir -p $work
ln -sfn "$KALDI_ROOT/egs/aurora4/s5/local" $work/local
for name in steps utils conf path.sh; do ln -sfn "$PWD/$name" $work/$name; done
# They write the corpus's path, unquoted, into the commands of wav.scp. So they get links with plain names.
ln -sfn "$1" $work/aurora4
ln -sfn "$2" $work/wsj0
(
  cd $work
  local/aurora4_data_prep.sh "$PWD/aurora4" "$PWD/wsj0"
  local/wsj_prepare_dict.sh
  utils/prepare_lang.sh data/local/dict "<SPOKEN_NOISE>" data/local/lang_tmp data/lang
  local/aurora4_format_data.sh
)
for name in train_si84_clean train_si84_multi test_eval92 lang lang_test_bg_5k; do
  rm -rf "data/${name:?}"
  cp -R $work/data/$name data/
done
for name in train_si84_clean train_si84_multi test_eval92; do utils/validate_data_dir.sh --no-feats data/$name; done
# Audio that is listed but absent only gets a warning, and the tables need every sentence in every condition.
awk '{ count[substr($1, 1, length($1) - 1)]++ } END { for (key in count) if (count[key] != 14) exit 1 }' \
  data/test_eval92/wav.scp || die "some test sentences are not in all 14 conditions. Check that $1 is whole"
