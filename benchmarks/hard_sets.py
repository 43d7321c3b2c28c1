"""Data directories that are hard to align, for hard_alignment.py. Most are TIMIT's sentences with something added.

Each has `wav.scp`, `text` and `utt2spk`. Those from TIMIT have the times that people marked in `people.ctm`.
"""

import runpy
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import soundfile
import soxr
from scipy.signal import butter, sosfiltfilt

from kaldi_jud.formats.text import read_map

RATE = 16_000
Words = list[tuple[str, float, float]]
Sound = tuple[np.ndarray, Words]
# An English phone for the first letter of each phone of the field recordings.
LETTERS = (
    "AA aɑɐ,AE æ,AH əʌɜ,AO ɔ,EH eɛ,IH ɪɨ,IY iy,OW o,UH ʊ,UW uɯ,B bɓβ,CH c,D dɗɾɖ,DH ð,F f,G gɡɣ,HH hħʕxχɦʔ,JH ɟ,K kq,"
    "L lɬɮʎɭ,M mɱ,N nɲɳ,NG ŋ,P p,R rɻɹ,S s,SH ʃɕʂ,T tʈ,TH θ,V vʋ,W wʍɥ,Y j,Z z,ZH ʒʑ"
)


def joined(*parts: Sound | np.ndarray) -> Sound:
    """A part that is only samples brings no words."""
    samples, words = np.zeros(0), []
    for sound, said in (part if isinstance(part, tuple) else (part, []) for part in parts):
        words += [(word, start + len(samples) / RATE, end + len(samples) / RATE) for word, start, end in said]
        samples = np.append(samples, sound)
    return samples, words


def through_telephone(samples: np.ndarray) -> np.ndarray:
    """300 to 3,400 Hz, and μ-law."""
    narrow = soxr.resample(sosfiltfilt(butter(4, (300, 3400), "bandpass", fs=RATE, output="sos"), samples), RATE, 8000)
    narrow *= 0.5 / np.abs(narrow).max()
    codes = np.round(127 * np.log1p(255 * np.abs(narrow)) / np.log(256))
    return soxr.resample(np.sign(narrow) * np.expm1(codes / 127 * np.log(256)) / 255, 8000, RATE)


def write_table(path: Path, table: dict[str, str]) -> None:
    path.write_text("".join(f"{key} {value}\n" for key, value in sorted(table.items())))


class Sets:
    """Each public method makes the set of its name in `folder`."""

    def __init__(self, shared: Path, folder: Path) -> None:
        self.shared, self.folder, self.random = shared, folder, np.random.default_rng(0)
        self.tools = runpy.run_path(str(shared / "timit/conditions.py"))
        marked = self.tools["read_ctm"](shared / "timit/words.ctm")
        self.speakers = defaultdict[str, list[Sound]](list)
        for key, words in sorted(marked.items()):
            samples = soundfile.read(shared / f"timit/audio/{key.replace('-', '/')}.flac")[0]
            self.speakers[key.split("-")[0]].append((samples, words))
        self.vocabulary = sorted({word for words in marked.values() for word, *_ in words})

    def _hiss(self, seconds: float, level: float = 1e-4) -> np.ndarray:
        return level * self.random.standard_normal(int(seconds * RATE))

    def _noise(self, samples: int, level: float) -> np.ndarray:
        whole = soundfile.read(self.random.choice(sorted((self.shared / "an4/noise").glob("*.flac"))))[0]
        part = whole[(start := self.random.integers(len(whole) - samples)) : start + samples]
        return part * level / part.std()

    def _music(self, samples: int, level: float) -> np.ndarray:
        """Chords that die away."""
        times = np.arange(int(RATE * self.random.uniform(0.25, 0.7))) / RATE
        partials = np.outer((1, 1.26, 1.5), range(1, 9))[..., None]
        pitches = 110 * 2 ** (self.random.integers(24, size=samples // len(times) + 1) / 12)
        notes = [(np.sin(2 * np.pi * pitch * partials * times) / partials).sum((0, 1)) for pitch in pitches]
        tune = np.concatenate([note * np.exp(-self.random.uniform(1, 5) * times) for note in notes])[:samples]
        return tune * level / tune.std()

    def _pairs(self) -> Iterator[tuple[str, Sound, Sound]]:
        """Each is a speaker of its own."""
        for speaker, sounds in self.speakers.items():
            yield from ((f"{speaker}{n}-pair", sounds[n], sounds[n + 1]) for n in range(0, len(sounds), 2))

    def _write(self, recordings: dict[str, Sound], texts: dict[str, str] | None = None) -> None:
        clipped = {key: (samples.clip(-1, 1), words) for key, (samples, words) in recordings.items()}
        self.tools["write"](self.folder, clipped)
        write_table(self.folder / "text", read_map(self.folder / "text") | (texts or {}))

    def pairs(self) -> None:
        """Two sentences with a pause between them, as a baseline for the next four sets."""
        self._write({key: joined(first, self._hiss(0.3), second) for key, first, second in self._pairs()})

    def unsaid(self) -> None:
        """The transcript has two to six more words between the sentences."""
        self.pairs()
        texts = {}
        for key, first, second in self._pairs():
            added = self.random.choice(self.vocabulary, self.random.integers(2, 7))
            texts[key] = " ".join([*(word for word, *_ in first[1]), *added, *(word for word, *_ in second[1])])
        write_table(self.folder / "text", texts)

    def _with_sound(self, make: Callable) -> None:
        recordings = {}
        for number, (key, first, second) in enumerate(self._pairs()):
            sound = make(int(RATE * self.random.uniform(1, 6)), first[0].std() * 10 ** self.random.uniform(-0.5, 0.3))
            parts = [first, self._hiss(0.3), second]
            parts.insert((0, 1, 3)[number % 3], sound)
            recordings[key] = joined(*parts)
        self._write(recordings)

    def music(self) -> None:
        """Up to six seconds, before, between or after the sentences."""
        self._with_sound(self._music)

    def bursts(self) -> None:
        self._with_sound(self._noise)

    def _drawn_out(self, samples: np.ndarray, phones: Words, vowels: str) -> tuple[float, np.ndarray]:
        """The middle of the longest of those `vowels`: its time, and its sound held for up to 2 s."""
        _, start, end = max(phones, key=lambda phone: (phone[0] in vowels.split(), phone[2] - phone[1]))
        middle, window, place = int(RATE * (start + end) / 2), np.hanning(400), 0
        vowel, sound = samples[middle - 500 : middle + 500], np.zeros(200 * self.random.integers(40, 160))
        for at in range(0, len(sound) - 399, 200):
            sound[at : at + 400] += vowel[place : place + 400] * window
            places = self.random.permutation(600)[:200]
            place = places[(vowel[places[:, None] + np.arange(200)] @ vowel[place + 200 : place + 400]).argmax()]
        return middle / RATE, sound

    def held(self) -> None:
        """Half have a long "uh" between the sentences, made of the speaker's vowel. The rest draw out a word's."""
        marked, recordings = self.tools["read_ctm"](self.shared / "timit/phones.ctm"), {}
        phones = [marked[key] for key in sorted(marked)][::2]
        for number, (key, (samples, words), second) in enumerate(self._pairs()):
            time, sound = self._drawn_out(samples, phones[number], "iy ey ow ay ae ao uw" if number % 2 else "ah aa ax")
            seconds, at = len(sound) / RATE, int(time * RATE)
            if number % 2:
                moved = [(word, *(edge + seconds * (edge > time) for edge in edges)) for word, *edges in words]
                recordings[key] = joined((np.insert(samples, at, sound), moved), second)
            else:
                recordings[key] = joined((samples, words), (sound, [("uh", 0, seconds)]), second)
        self._write(recordings)

    def _noisy(self, change: Callable) -> None:
        recordings, random = {}, np.random.default_rng(1)
        for speaker, sounds in self.speakers.items():
            for number, (samples, words) in enumerate(sounds[:4]):
                noisy = samples + self._noise(len(samples), 0.3 * samples.std())
                recordings[f"{speaker}-{number}"] = change((noisy, words), random)
        self._write(recordings)

    def noisy(self) -> None:
        """Sentences in noise at 10 dB, as a baseline for the next four sets."""
        self._noisy(lambda sound, _: sound)

    def zeros(self) -> None:
        self._noisy(lambda sound, _: joined(np.zeros(RATE // 2), sound, np.zeros(RATE // 2)))

    def packets(self) -> None:
        """One in twenty packets of 20 ms is lost, and now and then a few in a row."""

        def lose(sound: Sound, random: np.random.Generator) -> Sound:
            kept = np.ones(len(sound[0]))
            for start in np.flatnonzero(random.random(len(kept) // 320) < 0.03):
                kept[320 * start : 320 * (start + random.geometric(0.6))] = 0
            return sound[0] * kept, sound[1]

        self._noisy(lose)

    def quiet(self) -> None:
        self._noisy(lambda sound, _: (sound[0] * 0.003 / np.abs(sound[0]).max(), sound[1]))

    def loud(self) -> None:
        self._noisy(lambda sound, _: (sound[0] * 0.99 / np.abs(sound[0]).max(), sound[1]))

    def fast(self) -> None:
        """Each sentence at twice its speed, with its pitch kept."""
        import av

        recordings = {}
        for speaker, sounds in self.speakers.items():
            for number, (samples, words) in enumerate(sounds[:4]):
                graph = av.filter.Graph()
                source = graph.add_abuffer(sample_rate=RATE, format="dbl", layout="mono")
                graph.link_nodes(source, graph.add("atempo", "2"), graph.add("abuffersink")).configure()
                frame = av.AudioFrame.from_ndarray(samples[None], "dbl", "mono")
                frame.sample_rate, parts = RATE, []
                graph.push(frame)
                graph.push(None)
                try:
                    while True:
                        parts.append(graph.pull().to_ndarray()[0])
                except EOFError:
                    times = [(word, start / 2, end / 2) for word, start, end in words]
                    recordings[f"{speaker}-{number}"] = np.concatenate(parts), times
        self._write(recordings)

    def _conversations(self) -> Iterator[tuple[str, list[tuple[str, Sound]]]]:
        """Two speakers take turns, each on a telephone line of their own."""
        names = list(self.speakers)
        for pair in zip(names[::2], names[1::2], strict=True):
            turns, gains = [], {name: 10 ** self.random.uniform(-0.5, 0) for name in pair}
            for name, number in ((name, number) for number in range(8) for name in pair):
                samples, words = self.speakers[name][number]
                heard = through_telephone(samples + self._noise(len(samples), 0.03 * samples.std()))
                turns.append((name, (gains[name] * heard, words)))
            yield "+".join(pair), turns

    def telephone_turns(self) -> None:
        turns = (turn for _, conversation in self._conversations() for turn in conversation)
        self._write({f"{name}-{number:02}": sound for number, (name, sound) in enumerate(turns)})

    def telephone_text(self) -> None:
        self._write({f"{key}-all": joined(*(sound for _, sound in turns)) for key, turns in self._conversations()})

    def _real(self, name: str) -> None:
        self.folder.mkdir(parents=True)
        for table in (path for path in (self.shared / "real" / name).iterdir() if path.is_file()):
            (self.folder / table.name).write_text(table.read_text().replace("../shared", str(self.shared)))

    def rooms(self) -> None:
        self._real("rooms")

    def calls(self) -> None:
        self._real("calls")

    def calls_text(self) -> None:
        """Each side of a call with all its words as one text."""
        self._real("calls")
        segments, texts, whole = read_map(self.folder / "segments"), read_map(self.folder / "text"), defaultdict(list)
        for key, segment in sorted(segments.items(), key=lambda entry: float(entry[1].split()[1])):
            whole[segment.split()[0]].append(texts[key])
        (self.folder / "segments").unlink()
        write_table(self.folder / "text", {key: " ".join(parts) for key, parts in whole.items()})
        write_table(self.folder / "utt2spk", {key: key for key in whole})

    def field(self) -> None:
        """With `words.dict`, in English phones."""
        phones = {letter: entry.split()[0] for entry in LETTERS.split(",") for letter in entry.split()[1]}
        self.folder.mkdir(parents=True)
        files, texts, lines = {}, {}, []
        for language in sorted((self.shared / "real/field").iterdir()):
            for word, *sounds in map(str.split, (language / "words.dict").read_text().splitlines()):
                english = (phones.get(unicodedata.normalize("NFD", sound)[0], "AH") for sound in sounds)
                lines.append(f"{language.name}{word} {' '.join(english)}\n")
            for path in language.glob("audio/*/*.flac"):
                files[path.stem] = str(path)
                texts[path.stem] = language.name + path.with_suffix(".lab").read_text().strip()
        write_table(self.folder / "wav.scp", files)
        write_table(self.folder / "text", texts)
        write_table(self.folder / "utt2spk", {key: key.split("-")[0] for key in files})
        (self.folder / "words.dict").write_text("".join(lines))
