#!/usr/bin/env bash
# Makes kaldi_jud/demo/data from synthetic speech. Needs Kaldi, flite, espeak-ng and sox.
set -euo pipefail
cd "$(dirname "$0")"
# shellcheck source=egs/common/start.sh
. ../common/start.sh
require_programs flite espeak-ng sox

nj=2
out=../../kaldi_jud/demo/data
train_voices=(flite:kal flite:kal16 flite:rms flite:slt espeak:en-us espeak:en-gb espeak:en-gb-scotland espeak:en-us+f2)
test_voice=flite:awb

# speak VOICE KEY WORDS PITCH TEMPO FILE
speak() {
  case $1 in
    flite:*) flite -voice "${1#*:}" -t "${3,,}" -o "$6.raw.wav" ;;
    espeak:*) espeak-ng -v "${1#*:}" -s 150 -w "$6.raw.wav" "${3,,}" ;;
  esac
  sox -R "$6.raw.wav" -b 16 "$6" gain -6 rate 16000 pitch "$4" tempo "$5" gain -n -12 pad 0.25 0.25
  rm "$6.raw.wav"
}

# make_set NAME UTTERANCES VARIATION VOICE...: random digit strings, varied in pitch and tempo.
make_set() {
  local dir=data/$1 count=$2 variation=$3 voice speaker key pitch tempo words
  shift 3
  rm -rf "$dir" "${dir}_dry"
  mkdir -p "${dir}_dry/wav"
  for voice in "$@"; do
    speaker=$(tr -cd 'a-z0-9' <<<"${voice#*:}")x
    python3 -c '
import random, sys
speaker, count, variation = sys.argv[1], int(sys.argv[2]), float(sys.argv[3])
random.seed(speaker)
digits = [line.split()[0] for line in open("lexicon.txt")]
for number in range(count):
    pitch, tempo = variation * random.uniform(-250, 250), 1 + variation * random.uniform(-0.15, 0.15)
    print(f"{speaker}-{number:03} {pitch + 0.01:.2f} {tempo:.2f}", *random.choices(digits, k=random.randint(3, 6)))
' "$speaker" "$count" "$variation" | while read -r key pitch tempo words; do
      speak "$voice" "$key" "$words" "$pitch" "$tempo" "${dir}_dry/wav/$key.wav" </dev/null
      echo "$key ${dir}_dry/wav/$key.wav" >>"${dir}_dry/wav.scp"
      echo "$key $words" >>"${dir}_dry/text"
      echo "$key $speaker" >>"${dir}_dry/utt2spk"
    done
  done
  # A synthesiser's pauses are digital silence; a recording has a noise floor.
  kaldi-jud add-noise --noise pink --snr 40:50 "${dir}_dry" "$dir"
  make_features "$dir" 1
}

once data/train make_set train 60 1 "${train_voices[@]}"
once data/test make_set test 12 0 $test_voice
once data/lang make_lang lexicon.txt data/train/text
train_gmm gmm data/train $nj 100 500
train_sgmm sgmm2 data/train gmm 16 12 80 160 --num-iters 10 --max-iter-inc 6 --realign-iters 5

rm -rf $out
mkdir -p $out/speech $out/conf
cp conf/mfcc.conf $out/conf/
cp lexicon.txt $out/
cp data/test/text $out/speech/
while read -r key wav; do sox "$wav" "$out/speech/$key.flac"; done <data/test/wav.scp
for model in gmm sgmm2; do
  utils/mkgraph.sh data/lang exp/$model exp/$model/graph
  mkdir -p $out/$model/graph/phones
  cp -L exp/$model/{final.mdl,final.occs,cmvn_opts,tree,phones.txt} $out/$model/
  cp exp/$model/graph/{HCLG.fst,words.txt,num_pdfs} $out/$model/graph/
  cp data/lang/phones/align_lexicon.int $out/$model/graph/phones/
done
du -sh $out
