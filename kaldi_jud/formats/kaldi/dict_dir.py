"""The folder from which utils/prepare_lang.sh makes a lang directory."""

from collections.abc import Sequence

from kaldi_jud.alignment.dictionary import Dictionary, phones_of

DICT_FILES = tuple(
    f"dict/{name}.txt" for name in ("lexicon", "nonsilence_phones", "silence_phones", "optional_silence")
)
_UNKNOWN, _RESERVED = "<unk>", ("<eps>", "<s>", "</s>", "#0")


def encode_dict_dir(dictionary: Dictionary, labels: Sequence[str], pause: str, noise: str) -> dict[str, bytes]:
    """By name. The phones are listed in the order that gives them the model's numbers."""
    phones, words = dictionary.phones, (word for word in dictionary.entries if word not in _RESERVED)
    ways = {(word, phones.heard(way)) for word in words for way in phones_of(dictionary.entries[word])}
    entries = {" ".join([word, *map(phones.model_names.__getitem__, way)]) for word, way in ways}
    contents = sorted(entries | {f"{_UNKNOWN} {noise}"}), labels, (pause, noise), (pause,)
    return {
        name: "".join(f"{line}\n" for line in lines).encode() for name, lines in zip(DICT_FILES, contents, strict=True)
    }
