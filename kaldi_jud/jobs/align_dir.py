"""What an alignment directory takes from its inputs: the model and any transforms, as Kaldi expects them."""

from pathlib import Path

from kaldi_jud.jobs.inputs import OpenedInputs
from kaldi_jud.jobs.transform_dir import transforms_in
from kaldi_jud.kaldi.fmllr_files import open_fmllr
from kaldi_jud.kaldi.model_dir import COMPANIONS, locate_model
from kaldi_jud.kaldi.streams import Name, read_bytes
from kaldi_jud.kaldi.table_writer import encode


def model_files(model: Name, lang: Path, opened: OpenedInputs) -> dict[str, bytes]:
    """By name. A published model's option files are written from what was inferred."""
    (final, directory), front_end = locate_model(model, speaker_independent=False), opened.model.front_end
    assert directory is not None
    files = {"cmvn_opts": f"--norm-means={str(front_end.norm_means).lower()}\n".encode()}
    if front_end.splice is not None:
        files["splice_opts"] = "--left-context={} --right-context={}\n".format(*front_end.splice).encode()
    if front_end.splice is not None and (directory / "lda.mat").exists():
        files["final.mat"] = read_bytes(directory / "lda.mat")
    if (lang / "phones.txt").exists():
        files["phones.txt"] = read_bytes(lang / "phones.txt")
    files |= {name: read_bytes(directory / name) for name in (*COMPANIONS, "full.mat") if (directory / name).exists()}
    files["final.mdl"] = read_bytes(final)
    if (independent := locate_model(model)[0]) != final:
        files["final.alimdl"] = read_bytes(independent)
    return files


def given_transforms(opened: OpenedInputs) -> dict[str, bytes]:
    """Those of this corpus in any --transform-dir, each kind in one sorted archive."""
    if opened.inputs.transform_dir is None:
        return {}
    keys, files = {*opened.corpus.index().entries, *opened.corpus.speakers.values()}, {}
    for pattern, paths in transforms_in(opened.inputs.transform_dir).items():
        table = open_fmllr(paths)
        entries = (key.encode() + b" " + encode(table.find(key)) for key in sorted(keys & table.entries.keys()))
        files[pattern.format(1)] = b"".join(entries)
    return files
