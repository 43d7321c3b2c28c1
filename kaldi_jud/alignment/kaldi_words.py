"""A path as Kaldi's scripts need it. They pair the nth word of its phones with the nth token of the text."""

from collections import Counter
from itertools import accumulate, pairwise

import numpy as np

from kaldi_jud.alignment.outcome import gaps_of
from kaldi_jud.alignment.paths import Path, runs
from kaldi_jud.alignment.transcript import Transcript


def transition_ids(transcript: Transcript, path: Path) -> np.ndarray:
    """A gap gets the phone of unknown words, in the form that is no word. Where it has no such form, it is a pause."""
    ids, compiler = path.ids.copy(), transcript.graphs.compiler
    phones = compiler.lexicon.phones.of_model
    noise = phones.numbers.get(phones.names.get(compiler.noise_phone or 0, ""))
    for start, _, _, stop in gaps_of(path):
        gaps = [(start + first, start + last) for is_gap, first, last in runs(ids[start:stop] == 0) if is_gap]
        filling = noise if noise != compiler.noise_phone else None
        held = [compiler.held(filling, last - first) if filling else None for first, last in gaps]
        if any(part is None for part in held):
            gaps = [(start, stop)]
            held = [compiler.held(path.phones[start], stop - start)]
        for (first, last), part in zip(gaps, held, strict=True):
            ids[first:last] = part
    return ids


def ids_by_token(transcript: Transcript, path: Path, text: str) -> np.ndarray | None:
    """With one word for each token of `text`, though we said some as several. None if a token has no sound."""
    compiler, lexicon = transcript.graphs.compiler, transcript.graphs.compiler.lexicon
    counts, spoken = Counter(word.token for word in transcript.words), path.word_runs()
    if len(counts) < len(text.split()) or len(spoken) < len(transcript.words):
        return None
    ids, own = transition_ids(transcript, path), lexicon.phones.of_model
    starts, ends = compiler.phone_starts(ids), pairwise(accumulate(counts.values(), initial=0))
    places = [(spoken[first][1], spoken[last - 1][2]) for first, last in ends]
    if lexicon.is_lang and not lexicon.phones.mark_words:  # Kaldi then finds each word by its pronunciation
        for written, (start, stop) in zip(text.split(), places, strict=True):
            if written not in (lexicon.source or lexicon).entries:
                if (unknown := compiler.held(compiler.noise_phone, stop - start)) is None:
                    return None
                ids[start:stop] = unknown
        return ids
    phones = (heard := compiler.phones_of(ids[starts])).copy()
    for count, place in zip(counts.values(), places, strict=True):
        token = slice(*starts.searchsorted(place))
        if count > 1 or own.count_words(phones[token].tolist()) > 1:
            phones[token] = own.as_word(phones[token].tolist())
    return ids if (phones == heard).all() else compiler.renamed(ids, starts, phones)
