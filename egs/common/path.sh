# shellcheck shell=bash
# Set KALDI_ROOT to a compiled Kaldi. kaldi-jud and decode_jud.sh must be on PATH already.
# A cluster's jobs inherit only PATH, so they find Kaldi through the link that run.sh leaves.
[ -n "${KALDI_ROOT:-}" ] || [ ! -d kaldi ] || KALDI_ROOT=$(readlink kaldi)
: "${KALDI_ROOT:?set KALDI_ROOT to the folder of a compiled Kaldi}"
# shellcheck source=/dev/null
[ ! -f "$KALDI_ROOT/tools/env.sh" ] || . "$KALDI_ROOT/tools/env.sh"
for kaldi_bin in "$KALDI_ROOT"/src/{,feat,fgmm,fst,gmm,lat,lm,sgmm2}bin "$KALDI_ROOT/tools/openfst/bin" "$PWD/utils"; do
  PATH=$kaldi_bin:$PATH
done
export PATH KALDI_ROOT LC_ALL=C
# Jobs already run side by side.
export OPENBLAS_NUM_THREADS=1
