# shellcheck shell=bash
# Functions that the recipes share. They run in a recipe's folder.

die() {
  echo "$0: $*" >&2
  exit 1
}

link_kaldi_scripts() {
  local name
  for name in steps utils; do
    [ -d "$KALDI_ROOT/egs/wsj/s5/$name" ] || die "$KALDI_ROOT has no egs/wsj/s5/$name. Check KALDI_ROOT"
    [ -e $name ] || ln -sfn "$KALDI_ROOT/egs/wsj/s5/$name" $name
  done
  [ "$(readlink kaldi)" = "$KALDI_ROOT" ] || ln -sfn "$KALDI_ROOT" kaldi
}

# require_programs [MORE...]: fails at once, not hours in, if a program is missing.
require_programs() {
  local program missing=()
  for program in kaldi-jud decode_jud.sh train_jat.sh compute-mfcc-feats fstcompile fsttablecompose gmm-est fgmm-global-est \
    latgen-faster-mapped lattice-best-path init-ubm sgmm2-init sgmm2-est sgmm2-gselect "$@"; do
    command -v "$program" >/dev/null || missing+=("$program")
  done
  [ ${#missing[@]} -eq 0 ] || die "not on PATH: ${missing[*]}. Kaldi's plain 'make' leaves out the SGMM2 programs:" \
    "run 'make sgmm2 sgmm2bin' in $KALDI_ROOT/src. kaldi-jud comes from 'pip install .' in this project"
}

# once DIR COMMAND...: runs COMMAND, which makes DIR, unless that same command has finished there.
# DIR/.seconds gets the stage and the time.
once() {
  local dir=$1 started=$SECONDS
  shift
  if [ -f "$dir/.done" ] && [ "$(cat "$dir/.done")" = "$*" ]; then
    echo "$0: $dir is done"
    return
  fi
  rm -f "$dir/.done"
  "$@"
  echo "${this_stage:--} $((SECONDS - started))" >"$dir/.seconds"
  echo "$*" >"$dir/.done"
}

# at_stage N: whether it lies between $stage and $last_stage.
at_stage() {
  this_stage=$1
  [ "${stage:?}" -le "$1" ] && [ "$1" -le "${last_stage:?}" ]
}

# make_features DATA NJ
make_features() {
  steps/make_mfcc.sh --nj "$2" --cmd "${train_cmd:?}" "$1"
  # Kaldi's scripts want these statistics even where they do not apply them.
  steps/compute_cmvn_stats.sh "$1"
  mkdir -p "$1/conf"
  cp conf/mfcc.conf "$1/conf/"
}

# make_lexicon LEXICON WORD PHONE: data/lang without a grammar. WORD, said as PHONE, stands for unknown words.
make_lexicon() {
  local dict=data/local/dict
  rm -rf $dict data/lang
  mkdir -p $dict
  { echo "$2 $3" && cat "$1"; } | sort -u >$dict/lexicon.txt
  echo SIL >$dict/optional_silence.txt
  printf '%s\n' SIL "$3" | uniq >$dict/silence_phones.txt
  awk '{ for (i = 2; i <= NF; i++) print $i }' "$1" | sort -u >$dict/nonsilence_phones.txt
  utils/prepare_lang.sh $dict "$2" data/local/lang data/lang
}

# make_lang LEXICON TEXT: data/lang, with a unigram grammar from TEXT, smoothed by adding one.
make_lang() {
  make_lexicon "$1" "<SIL>" SIL
  awk 'NR == FNR { if (!($1 in count)) { count[$1] = 1; total++ }; next }
       { for (i = 2; i <= NF; i++) if ($i in count) { count[$i]++; total++ }; ends++; total++ }
       END { for (word in count) print 0, 0, word, word, -log(count[word] / total); print 0, -log(ends / total) }' \
    "$1" "$2" | sort |
    fstcompile --isymbols=data/lang/words.txt --osymbols=data/lang/words.txt |
    fstarcsort --sort_type=ilabel >data/lang/G.fst
}

# train_gmm NAME DATA NJ LEAVES GAUSSIANS [SENTENCES]: exp/NAME, without mean normalisation.
# Long sentences are slow to align from a flat start, so the monophones may take only the shortest SENTENCES.
train_gmm() {
  local name=$1 data=$2 first=$2 aligned=exp/$1_mono options=(--cmd "${train_cmd:?}" --cmvn-opts --norm-means=false)
  if [ -n "${6:-}" ] && [ "$6" -lt "$(wc -l <"$data/feats.scp")" ]; then
    first=${data}_short aligned=exp/${name}_mono_ali
    once "$first" utils/subset_data_dir.sh --shortest "$data" "$6" "$first"
  fi
  once "exp/${name}_mono" steps/train_mono.sh "${options[@]}" --nj "$3" --boost-silence 1.25 \
    --num-iters 20 --max-iter-inc 14 --totgauss $(($5 / 4)) --realign-iters "1 2 3 4 6 8 10 13 16 19" \
    "$first" data/lang "exp/${name}_mono"
  [ "$first" = "$data" ] || once "$aligned" steps/align_si.sh --cmd "$train_cmd" --nj "$3" --boost-silence 1.25 \
    "$data" data/lang "exp/${name}_mono" "$aligned"
  once "exp/$name" steps/train_deltas.sh "${options[@]}" --num-iters 25 --max-iter-inc 18 --realign-iters "8 16 24" \
    "$4" "$5" "$data" data/lang "$aligned" "exp/$name"
}

# train_sat NAME DATA GMM_NAME LEAVES GAUSSIANS [OPTIONS...]: exp/NAME, with CMN, LDA+MLLT and SAT as in stock recipes.
train_sat() {
  once "exp/$1_lda" steps/train_lda_mllt.sh --cmd "${train_cmd:?}" --splice-opts "--left-context=3 --right-context=3" \
    "${@:6}" "$4" "$5" "$2" data/lang "exp/$3" "exp/$1_lda"
  once "exp/$1" steps/train_sat.sh --cmd "$train_cmd" "${@:6}" "$4" "$5" "$2" data/lang "exp/$1_lda" "exp/$1"
}

# train_sgmm NAME DATA GMM_NAME UBM_GAUSSIANS SUBSPACE LEAVES SUBSTATES [OPTIONS...]: exp/NAME, with no speaker subspace.
train_sgmm() {
  local name=$1 data=$2
  once "exp/${name}_ubm" steps/train_ubm.sh --cmd "${train_cmd:?}" --intermediate-num-gauss $((5 * $4)) \
    "$4" "$data" data/lang "exp/$3" "exp/${name}_ubm"
  once "exp/$name" steps/train_sgmm2.sh --cmd "$train_cmd" --phn-dim "$5" --spk-dim 0 --spk-dep-weights false "${@:8}" \
    "$6" "$7" "$data" data/lang "exp/$3" "exp/${name}_ubm/final.ubm" "exp/$name"
}
