"""Finding and reading the configuration that made the features."""

import re
from pathlib import Path
from typing import Any

from kaldi_jud.errors import JudError
from kaldi_jud.kaldi.aligner_models import META_FILES, find_meta, kaldi_options
from kaldi_jud.kaldi.options import read_options, resolve_options
from kaldi_jud.kaldi.streams import write_bytes
from kaldi_jud.kaldi.text import read_text
from kaldi_jud.spectrum import FeatureSpec

_COMMON = {
    "sample-frequency": 16000.0,
    "frame-length": 25.0,
    "frame-shift": 10.0,
    "preemphasis-coefficient": 0.97,
    "remove-dc-offset": True,
    "dither": 1.0,
    "window-type": "povey",
    "blackman-coeff": 0.42,
    "round-to-power-of-two": True,
    "snip-edges": True,
    "allow-downsample": False,
    "allow-upsample": False,
    "max-feature-vectors": -1,
    "num-mel-bins": 23,
    "low-freq": 20.0,
    "high-freq": 0.0,
    "vtln-low": 100.0,
    "vtln-high": -500.0,
    "vtln-warp": 1.0,
    "vtln-map": "",
    "utt2spk": "",
    "debug-mel": False,
    "energy-floor": 0.0,
    "raw-energy": True,
    "htk-compat": False,
    "subtract-mean": False,
    "channel": -1,
    "min-duration": 0.0,
    "output-format": "kaldi",
    "write-utt2dur": "",
}
_MFCC = {**_COMMON, "num-ceps": 13, "use-energy": True, "cepstral-lifter": 22.0}
_FBANK = {**_COMMON, "use-energy": False, "use-log-fbank": True, "use-power": True}
_SAME_NAMES = (
    *("dither", "frame-shift", "energy-floor", "remove-dc-offset", "window-type", "blackman-coeff"),
    *("round-to-power-of-two", "snip-edges", "channel", "min-duration"),
)
_PLP_ONLY = {"lpc-order", "compress-factor", "cepstral-scale"}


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
    given = {own: value for own, value in read_options(path).items() if own == name}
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
    own = [] if data_dir is None else _own_configs(data_dir)
    places = " or ".join(str(path) for path in (*own[:1], "conf/mfcc.conf"))
    raise JudError(
        f"there is no {places}, and the mel bins and lifter cannot be seen from the features. "
        "Give the file that made them with --mfcc-config"
    )


def read_feature_options(path: Path) -> tuple[bool, dict[str, Any]]:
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
    filterbank, options = read_feature_options(path)
    if options["subtract-mean"] or not options.get("use-log-fbank", True):
        option = "--subtract-mean" if options["subtract-mean"] else "--use-log-fbank=false"
        raise JudError(f"{path}: with {option} the log mel spectrum is lost. Make the features without it")
    if options["output-format"] != "kaldi":
        raise JudError(f"{path}: only Kaldi's matrices are read, not those of --output-format=htk. Leave it out")
    try:
        return FeatureSpec(
            num_mel_bins=options["num-mel-bins"],
            num_ceps=None if filterbank else options["num-ceps"],
            lifter=options.get("cepstral-lifter", 0.0),
            use_energy=options["use-energy"],
            raw_energy=options["raw-energy"],
            htk_compat=options["htk-compat"],
            use_power=options.get("use-power", True),
            sample_frequency=options["sample-frequency"],
            frame_length=options["frame-length"],
            low_freq=options["low-freq"],
            high_freq=options["high-freq"],
            preemphasis=options["preemphasis-coefficient"],
            is_warped=options["vtln-warp"] != 1 or bool(options["vtln-map"]),
            **{name.replace("-", "_"): options[name] for name in _SAME_NAMES},
        )
    except JudError as error:
        raise JudError(f"{path}: {error}") from None
