"""Shell commands for stock Kaldi's decoding and alignment, in a folder that is laid out as a recipe's."""

import os
import shlex
import shutil
from pathlib import Path

from measure import measure

from kaldi_jud.formats.text import read_map

SEARCH = "--beam=13 --max-active=7000 --lattice-beam=6 --allow-partial=true"


def has_kaldi() -> bool:
    return "KALDI_ROOT" in os.environ and shutil.which("gmm-latgen-faster") is not None


def make_features(data: Path, options: Path, out: Path) -> float:
    """Copies a data directory of audio to `out`, with Kaldi's MFCCs. Gives the CPU seconds."""
    shutil.copytree(data, out)
    return measure(
        f"cd {shlex.quote(str(out))} && $KALDI_ROOT/egs/wsj/s5/utils/utt2spk_to_spk2utt.pl utt2spk > spk2utt && "
        f"compute-mfcc-feats --config={shlex.quote(str(options.resolve()))} scp:wav.scp "
        '"ark,scp:$PWD/feats.ark,feats.scp"'
    ).cpu


class Stock:
    """`work` gets copies of the model and the data, since Kaldi's steps write beside both."""

    def __init__(self, model: Path, data: Path, work: Path) -> None:
        self._work, self.is_sat = work, (model / "final.alimdl").exists()
        self._is_sgmm = b"<SGMM>" in (model / "final.mdl").read_bytes()
        for name in ("steps", "utils"):
            (work / name).symlink_to(Path(os.environ["KALDI_ROOT"]).resolve() / "egs/wsj/s5" / name)
        for name, source in (("model", model), ("data", data)):
            (work / name).mkdir()
            for path in source.iterdir():
                (work / name / path.name).symlink_to(path.resolve())
        for name in ("feats.scp", "cmvn.scp"):
            (work / "data" / name).unlink(missing_ok=True)
        places = read_map(data / "feats.scp").items()
        (work / "data/feats.scp").write_text("".join(f"{key} {Path(place).absolute()}\n" for key, place in places))
        measure(self._there("steps/compute_cmvn_stats.sh data"))
        if self._is_sgmm:  # one that was stored without its normalisers gets them now, before any timing
            measure(self._there("sgmm2-copy model/final.mdl final.mdl"))

    def _there(self, command: str) -> str:
        return f"cd {shlex.quote(str(self._work))} && PATH=$PWD/utils:$PATH LC_ALL=C && export LC_ALL && {command}"

    def decode(self, acwt: float) -> tuple[str, str]:
        """Its name and its command. A model that is not SAT must be on deltas, with no mean normalisation."""
        if self.is_sat:
            step = f"steps/decode_fmllr.sh --nj 1 --skip-scoring true --acwt {acwt} model/graph data model/decode"
            return "steps/decode_fmllr.sh", self._there(step)
        feats, options = "'ark:add-deltas scp:data/feats.scp ark:- |'", f"{SEARCH} --acoustic-scale={acwt}"
        command = f"gmm-latgen-faster {options} model/final.mdl model/graph/HCLG.fst {feats} ark:/dev/null"
        if self._is_sgmm:
            command = (
                f"sgmm2-gselect final.mdl {feats} ark:gselect && sgmm2-latgen-faster {options} "
                f"--gselect=ark:gselect final.mdl model/graph/HCLG.fst {feats} ark:/dev/null"
            )
        return "Kaldi, one pass with lattices", self._there(command)

    def align(self, lang: Path) -> tuple[str, str]:
        step = "steps/align_fmllr.sh" if self.is_sat else "steps/align_si.sh"
        return step, self._there(f"{step} --nj 1 data {shlex.quote(str(lang.resolve()))} model ali")

    def make_lang(self, lexicon: Path) -> Path:
        """For a model whose phones are SIL, SPN for <UNK>, and others that depend on their place in the word."""
        names = read_map(self._work / "model/phones.txt")
        phones = [name.removesuffix("_B") for name in names if name.endswith("_B") and name not in ("SIL_B", "SPN_B")]
        files = {"silence_phones": ["SIL", "SPN"], "optional_silence": ["SIL"], "nonsilence_phones": phones}
        (self._work / "dict").mkdir()
        for name, lines in (files | {"lexicon": ["<UNK> SPN", *lexicon.read_text().splitlines()]}).items():
            (self._work / f"dict/{name}.txt").write_text("".join(f"{line}\n" for line in lines))
        (self._work / "path.sh").touch()
        measure(self._there("utils/prepare_lang.sh --phone-symbol-table model/phones.txt dict '<UNK>' lang_tmp lang"))
        return self._work / "lang"

    def write_times(self) -> None:
        """ctm and phones.ctm, of the alignments with the lang directory of `make_lang`."""
        phones = (
            "ali-to-phones --ctm-output model/final.mdl 'ark:gunzip -c ali/ali.1.gz |' - | "
            "utils/int2sym.pl -f 5 lang/phones.txt | sed -E 's/_[BEIS] *$//' > phones.ctm"
        )
        measure(self._there(f"steps/get_train_ctm.sh data lang ali && cp ali/ctm ctm && {phones}"))
