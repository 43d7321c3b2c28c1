# shellcheck shell=bash disable=SC2154
# Getting Mini LibriSpeech. The recipe has set $corpus and $openslr.

downloads=data/download

# download_part NAME: the archive gets its name only once it is whole.
download_part() {
  local archive=$downloads/$1.tar.gz
  mkdir -p $downloads
  if [ ! -f "$archive" ]; then
    curl --fail --location --output "$archive.part" "$openslr/31/$1.tar.gz" ||
      die "could not download $1. Get it from OpenSLR's resource 31, and give --corpus"
    mv "$archive.part" "$archive"
  fi
  tar -xzf "$archive" -C $downloads || die "$archive is damaged. Remove it, and run again"
}

# get_corpus PART...: sets $corpus, unless it was given.
get_corpus() {
  local part
  [ -z "$corpus" ] || return 0
  corpus=$downloads/LibriSpeech
  for part in "$@"; do once "$corpus/$part" download_part "$part"; done
}
