"""Finding and reading the options that made the features, and those of any pitch after them."""

import re
from collections.abc import Iterator
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from kaldi_jud.errors import JudError
from kaldi_jud.features.pitch import PitchSpec
from kaldi_jud.features.spectrum import FeatureSpec
from kaldi_jud.formats.kaldi.options import load_options, read_options, resolve_options
from kaldi_jud.formats.mfa import META_FILES, find_meta, kaldi_options, read_features, release
from kaldi_jud.formats.streams import write_bytes
from kaldi_jud.formats.text import read_text

_KALDIS_NAMES = {"preemphasis": "preemphasis-coefficient", "lifter": "cepstral-lifter"}
# The field of `FeatureSpec` that each option sets. Its default is Kaldi's, but for use-energy.
_FIELDS = {
    _KALDIS_NAMES.get(field.name, field.name.replace("_", "-")): field
    for field in fields(FeatureSpec)
    if field.name not in ("is_warped", "pitch")
}
_COMMON: dict[str, Any] = {name: field.default for name, field in _FIELDS.items()}
_COMMON |= {"vtln-warp": 1.0, "vtln-map": "", "subtract-mean": False, "output-format": "kaldi"}
_COMMON |= {"allow-downsample": False, "allow-upsample": False, "debug-mel": False, "max-feature-vectors": -1}
_COMMON |= {"vtln-low": 100.0, "vtln-high": -500.0, "utt2spk": "", "write-utt2dur": ""}
_MFCC = {name: value for name, value in _COMMON.items() if name != "use-power"} | {"use-energy": True}
_FBANK = {name: value for name, value in _COMMON.items() if "ceps" not in name} | {"use-log-fbank": True}
_PLP_ONLY = {"lpc-order", "compress-factor", "cepstral-scale"}
_PITCH = {name.replace("_", "-"): value for name, value in vars(PitchSpec()).items() if name != "takes_cmvn"}
_NO_EFFECT = {"sample-frequency": 0.0, "frames-per-chunk": 0, "recompute-frame": 0, "max-frames-latency": 0, "srand": 0}
_ONLINE = {
    "nccf-ballast-online": False,
    "simulate-first-pass-online": False,
    "delay": 0,
    "preemphasis-coefficient": 0.0,
}
_USUAL_CEPSTRA = 13


def with_whole(data_dir: Path) -> list[Path]:
    """It, and if it is a part that split_data.sh made, the data directory that it is a part of."""
    split = data_dir.absolute().parent
    return [data_dir, *[split.parent] * bool(re.fullmatch(r"split\d+(utt|reco)?", split.name))]


def _own_configs(data_dir: Path) -> list[Path]:
    return [folder / "conf" / f"{kind}.conf" for folder in with_whole(data_dir) for kind in ("mfcc", "fbank", "plp")]


def data_option(data_dir: Path, name: str) -> Any:
    """One of the options that its features are made with, or None if it has no option file."""
    if (path := data_feature_config(data_dir)) is None:
        return None
    given = {option: value for option, value in read_options(path).items() if option == name}
    return resolve_options(path, given, {name: _COMMON[name]})[name]


def audio_channel(data_dir: Path) -> int:
    """The channel that its features are made from, or -1 if nothing says."""
    channel = data_option(data_dir, "channel")
    return -1 if channel is None else channel


def without_channel(data_dir: Path) -> None:
    """For a copy whose audio has one channel."""
    for path in data_dir.glob("conf/*.conf"):
        if path in _own_configs(data_dir) and "channel" in read_options(path):
            write_bytes(path, re.sub(r"(?i)--channel\s*=\s*\S+", "", read_text(path)).encode())


def data_feature_config(data_dir: Path | None) -> Path | None:
    return None if data_dir is None else next(filter(Path.exists, _own_configs(data_dir)), None)


def model_feature_config(model_dir: Path | None) -> Path | None:
    """The options that came with a model, if any did."""
    paths = [] if model_dir is None else [find_meta(model_dir), model_dir / "conf/mfcc.conf", model_dir / "mfcc.conf"]
    return next((path for path in paths if path is not None and path.exists()), None)


def find_feature_config(given: Path | None, data_dir: Path | None = None, model_dir: Path | None = None) -> Path:
    """What was given; else the options that made the data; else those that came with the model; else the recipe's."""
    if found := given or data_feature_config(data_dir) or model_feature_config(model_dir):
        return found
    if (path := Path("conf/mfcc.conf")).exists():
        return path
    expected = [] if data_dir is None else _own_configs(data_dir)
    places = " or ".join(str(path) for path in (*expected[:1], "conf/mfcc.conf"))
    raise JudError(
        f"there is no {places}, and the mel bins and lifter cannot be seen from the features. "
        "Give the file that made them with --mfcc-config"
    )


def _read_feature_options(path: Path) -> tuple[bool, dict[str, Any]]:
    """Whether the file is for filterbanks, which only its name or its options can tell, and its options."""
    given = kaldi_options(path) if path.name in META_FILES else read_options(path)
    if "plp" in path.name.lower() or _PLP_ONLY & given.keys():
        raise JudError(
            f"{path}: PLP features cannot be compensated, because linear prediction cannot be undone "
            "to a mel spectrum. Train on MFCCs or log filterbanks"
        )
    named = "fbank" in path.name.lower() and not given.keys() & (_MFCC.keys() - _FBANK.keys())
    filterbank = named or bool(given.keys() & (_FBANK.keys() - _MFCC.keys()))
    return filterbank, resolve_options(path, given, _FBANK if filterbank else _MFCC)


def read_feature_spec(path: Path) -> FeatureSpec:
    filterbank, options = _read_feature_options(path)
    if options["subtract-mean"] or not options.get("use-log-fbank", True):
        option = "--subtract-mean" if options["subtract-mean"] else "--use-log-fbank=false"
        raise JudError(f"{path}: with {option} the log mel spectrum is lost. Make the features without it")
    if options["output-format"] != "kaldi":
        raise JudError(f"{path}: only Kaldi's matrices are read, not those of --output-format=htk. Leave it out")
    values = {field.name: options[name] for name, field in _FIELDS.items() if name in options}
    values |= {"num_ceps": None, "lifter": 0.0} if filterbank else {}
    try:
        return FeatureSpec(**values, is_warped=options["vtln-warp"] != 1 or bool(options["vtln-map"]))
    except JudError as error:
        raise JudError(f"{path}: {error}") from None


def find_pitch_config(feature_config: Path, model_dir: Path | None) -> Path | None:
    """Beside the feature options, else with the model, else where make_mfcc_pitch.sh looks."""
    folders = [feature_config.parent, *([model_dir / "conf", model_dir] if model_dir else []), Path("conf")]
    return next(filter(Path.is_file, (folder / "pitch.conf" for folder in folders)), None)


def _kaldi_pitch(path: Path) -> PitchSpec:
    options = load_options(path, _PITCH | _NO_EFFECT | _ONLINE)
    if name := next(filter(options.get, _ONLINE), None):
        raise JudError(f"pitch with --{name} cannot be made here. Remove that option, and give features from Kaldi")
    return PitchSpec(**{name.replace("-", "_"): options[name] for name in _PITCH})


def _aligner_pitch(meta: Path, spec: FeatureSpec) -> list[PitchSpec]:
    """Its releases do not all record whether there is a delta. Up to 2.0 it had all three, and normalised them."""
    features = read_features(meta)
    if not any(features.get(name) for name in ("pitch", "use_pitch", "use_voicing")):
        return []
    is_early = release(meta).startswith(("0.", "1.", "2.0"))
    defaults = {"min_f0": 50, "max_f0": 500 if is_early else 800, "penalty_factor": 0.1, "delta_pitch": 0.005}
    try:
        numbers = {name: float(features.get(name) or default) for name, default in defaults.items()}
    except (TypeError, ValueError):
        raise JudError("a pitch option is not a number. Correct it") from None
    usual = replace(PitchSpec(spec.frame_length, spec.frame_shift, spec.snip_edges, takes_cmvn=is_early), **numbers)  # type: ignore[arg-type]
    has_pitch, is_normalised = bool(features.get("use_pitch")), bool(features.get("normalize_pitch", True))
    stated = replace(
        usual,
        add_pov_feature=bool(features.get("use_voicing")),
        add_normalized_log_pitch=has_pitch and is_normalised,
        add_raw_log_pitch=has_pitch and not is_normalised,
    )
    return [replace(stated, add_delta_pitch=False), stated, usual]


def with_pitch(spec: FeatureSpec, feature_config: Path, model_dir: Path | None) -> Iterator[FeatureSpec]:
    """`spec` with each kind of pitch that the files allow. The model's dimension has to choose."""
    meta = feature_config if feature_config.name in META_FILES else find_meta(model_dir)
    path = meta or find_pitch_config(feature_config, model_dir)
    try:
        if meta is not None:
            kinds = _aligner_pitch(meta, spec)
        elif path is not None:
            kinds = [stated := _kaldi_pitch(path), replace(stated, add_raw_log_pitch=True)]
        else:  # with another number, the option file is more likely to be wrong
            kinds = [PitchSpec(frame_shift=spec.frame_shift)] * (spec.num_ceps in (None, _USUAL_CEPSTRA))
    except JudError as error:
        raise JudError(str(error) if str(path) in str(error) else f"{path}: {error}") from None
    return (replace(spec, pitch=pitch) for pitch in kinds)


def _option_lines(values: dict[str, Any], defaults: dict[str, Any]) -> str:
    changed = {name: value for name, value in values.items() if name in defaults and value != defaults[name]}
    return "".join(f"--{name}={str(value).lower()}\n" for name, value in changed.items())


def encode_feature_configs(spec: FeatureSpec) -> dict[str, str]:
    """The option files that make those features, by name. The channel is the recordings' affair, and is left out."""
    values = {name: getattr(spec, field.name) for name, field in _FIELDS.items() if name != "channel"}
    is_filterbank = spec.num_ceps is None
    lines = _option_lines(values, _FBANK if is_filterbank else _MFCC) + "--use-log-fbank=true\n" * is_filterbank
    pitch = {name.replace("_", "-"): value for name, value in vars(spec.pitch).items()} if spec.pitch else {}
    return {"mfcc.conf": lines} | ({"pitch.conf": _option_lines(pitch, _PITCH)} if pitch else {})
