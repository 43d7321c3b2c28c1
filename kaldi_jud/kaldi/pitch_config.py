"""Finding the options of the pitch features that follow a model's cepstra, if any do."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from kaldi_jud.errors import JudError
from kaldi_jud.kaldi.aligner_models import META_FILES, find_meta, read_features, release
from kaldi_jud.kaldi.options import load_options
from kaldi_jud.pitch.spec import PitchSpec
from kaldi_jud.spectrum import FeatureSpec

_DEFAULTS = {name.replace("_", "-"): value for name, value in vars(PitchSpec()).items() if name != "takes_cmvn"}
_NO_EFFECT = {"sample-frequency": 0.0, "frames-per-chunk": 0, "recompute-frame": 0, "max-frames-latency": 0, "srand": 0}
_ONLINE = {
    "nccf-ballast-online": False,
    "simulate-first-pass-online": False,
    "delay": 0,
    "preemphasis-coefficient": 0.0,
}
_USUAL_CEPSTRA = 13


def find_pitch_config(feature_config: Path, model_dir: Path | None) -> Path | None:
    """Beside the feature options, else with the model, else where make_mfcc_pitch.sh looks."""
    folders = [feature_config.parent, *([model_dir / "conf", model_dir] if model_dir else []), Path("conf")]
    return next(filter(Path.is_file, (folder / "pitch.conf" for folder in folders)), None)


def _kaldis(path: Path) -> PitchSpec:
    options = load_options(path, _DEFAULTS | _NO_EFFECT | _ONLINE)
    if name := next(filter(options.get, _ONLINE), None):
        raise JudError(f"pitch with --{name} cannot be made here. Remove that option, and give features from Kaldi")
    return PitchSpec(**{name.replace("-", "_"): options[name] for name in _DEFAULTS})


def _aligners(meta: Path, spec: FeatureSpec) -> list[PitchSpec]:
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
            kinds = _aligners(meta, spec)
        elif path is not None:
            kinds = [own := _kaldis(path), replace(own, add_raw_log_pitch=True)]
        else:  # with another number, the option file is more likely to be wrong
            kinds = [PitchSpec(frame_shift=spec.frame_shift)] * (spec.num_ceps in (None, _USUAL_CEPSTRA))
    except JudError as error:
        raise JudError(str(error) if str(path) in str(error) else f"{path}: {error}") from None
    return (replace(spec, pitch=pitch) for pitch in kinds)
