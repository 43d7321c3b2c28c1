#!/usr/bin/env bash
# Makes lattices of the transcripts with noise compensation, in place of steps/align_fmllr_lats.sh.
# It takes the options of align_jud.sh, and writes that step's files too.
exec "$(dirname "$0")/align_jud.sh" --lattices true "$@"
