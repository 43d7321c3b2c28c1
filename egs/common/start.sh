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

# read_options ARGUMENT...: sets the recipe's settings, and keeps in $command the line that repeats the whole run.
# shellcheck disable=SC2034
read_options() {
  local given=("$@") word
  # shellcheck source=/dev/null
  . utils/parse_options.sh
  [ $# -eq 0 ] || die "unexpected argument $1. The options are listed at the top of this script"
  command=./run.sh
  for ((word = 0; word < ${#given[@]}; word += 2)); do
    [[ ${given[word]} =~ ^--(last[-_])?stage$ ]] || command+=$(printf ' %q' "${given[@]:word:2}")
  done
}
