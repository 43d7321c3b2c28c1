# shellcheck shell=bash
# What each recipe does first.

# shellcheck source=egs/common/lib.sh
. ../common/lib.sh
# shellcheck source=egs/common/path.sh
. ./path.sh
# shellcheck source=egs/common/cmd.sh
. ./cmd.sh
link_kaldi_scripts
require_programs gmm-latgen-faster
