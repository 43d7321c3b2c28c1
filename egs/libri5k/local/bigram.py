"""A bigram over a closed vocabulary: counted from text, mixed with one of general English, and written as ARPA."""

import math
import sys
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

START, END = "<s>", "</s>"
DISCOUNT = 0.75
MOST_PAIRS = 50_000  # beyond that, those seen once are left to the back-off, which keeps the graph small
LEAST_GAIN = 7e-7  # in nats for each word of text: a mixed pair that adds less is left to the back-off too
SPHINX_BASE = 1.0001


@dataclass(frozen=True)
class Bigram:
    words: dict[str, float]
    followers: dict[str, dict[str, float]]  # for each word and START, the chances of those that do not back off

    def back_off(self, first: str) -> float:
        listed = self.followers[first]
        if len(listed) == len(self.words):
            return 1
        return (1 - sum(listed.values())) / (1 - sum(self.words[word] for word in listed))

    def arpa(self) -> str:
        pairs = [
            f"{math.log10(chance):.6f}\t{first} {second}"
            for first, listed in sorted(self.followers.items())
            for second, chance in sorted(listed.items())
        ]
        lines = ["\\data\\", f"ngram 1={len(self.followers)}", f"ngram 2={len(pairs)}", "", "\\1-grams:"]
        for word in sorted(self.followers):
            weight = -99 if word == START else math.log10(self.words[word])
            lines.append(f"{weight:.6f}\t{word}\t{math.log10(self.back_off(word)):.6f}")
        return "\n".join([*lines, "", "\\2-grams:", *pairs, "", "\\end\\", ""])


def count_bigram(sentences: list[list[str]], vocabulary: set[str]) -> Bigram:
    """Absolute discounting, interpolated with an add-one unigram. Other words break a pair."""
    counts = Counter(dict.fromkeys([*sorted(vocabulary), END], 1))
    pairs: dict[str, Counter[str]] = {first: Counter() for first in [START, *counts]}
    for sentence in sentences:
        for first, second in pairwise([START, *sentence, END]):
            if second in counts:
                counts[second] += 1
                if first in pairs:
                    pairs[first][second] += 1
    total = counts.total()
    words = {word: count / total for word, count in counts.items()}
    least = 1 if sum(map(len, pairs.values())) <= MOST_PAIRS else 2
    followers = {}
    for first, seen in pairs.items():
        times = seen.total()
        shares = {second: (count - DISCOUNT) / times for second, count in seen.items() if count >= least}
        rest = 1 - sum(shares.values())
        followers[first] = {second: share + rest * words[second] for second, share in shares.items()}
    return Bigram(words, followers)


def mix_with_english(bigram: Bigram) -> Bigram:
    """Half and half with the model that comes with pocketsphinx, since a few hours of transcripts are too little."""
    try:
        import numpy as np
        import pocketsphinx
    except ImportError as error:
        sys.exit(f"{sys.executable} lacks {error.name}. Run 'pip install {error.name}' there, or give --lm-text")
    english = pocketsphinx.NGramModel.readfile(pocketsphinx.get_model_path("en-us/en-us.lm.bin"))
    names = list(bigram.words)
    spelled, place = [word.lower() for word in names], {word: index for index, word in enumerate(names)}

    def mixed(chances: np.ndarray, *history: str) -> np.ndarray:
        general = SPHINX_BASE ** np.array([english.prob((word, *history)) for word in spelled])
        return (chances + general / general.sum()) / 2

    own_words = np.array(list(bigram.words.values()))
    words, followers = mixed(own_words), {END: {}}
    for first in bigram.followers.keys() - {END}:
        row = bigram.back_off(first) * own_words
        row[[place[second] for second in bigram.followers[first]]] = list(bigram.followers[first].values())
        row = mixed(row, first.lower())
        often, back_off = words[place[END if first == START else first]], 1.0
        for _ in range(3):  # what a pair adds depends on the back-off weight, and that on the pairs
            kept = often * row * np.log(row / (back_off * words)) > LEAST_GAIN
            back_off = row[~kept].sum() / words[~kept].sum() if not kept.all() else back_off
        followers[first] = {names[index]: float(row[index]) for index in np.flatnonzero(kept)}
    return Bigram(dict(zip(names, words.tolist(), strict=True)), followers)
