"""The course of one training, from a model or from nothing. A run that was stopped goes on where it was."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from operator import attrgetter, itemgetter
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

from kaldi_jud import english
from kaldi_jud.alignment.aligner import WINDOW
from kaldi_jud.alignment.dictionary import phones_of
from kaldi_jud.alignment.lexicon import Lexicon
from kaldi_jud.alignment.outcome import DOUBTFUL
from kaldi_jud.alignment.phones import Phones
from kaldi_jud.alignment.transcript import Transcript
from kaldi_jud.caching.digests import digest
from kaldi_jud.caching.store import keeping_nothing
from kaldi_jud.config import Config
from kaldi_jud.corpus.record import Corpus
from kaldi_jud.corpus.snapshot import MOST_BYTES, Snapshot
from kaldi_jud.errors import JudError, UtteranceError, log
from kaldi_jud.formats.kaldi.feature_config import data_feature_config, read_feature_spec
from kaldi_jud.formats.kaldi.model_dir import open_model
from kaldi_jud.formats.kaldi.model_files import read_tree
from kaldi_jud.formats.lexicons import LexiconFiles
from kaldi_jud.methods import LINEAR
from kaldi_jud.models.system import Model
from kaldi_jud.models.utterance import Utterance
from kaldi_jud.run.aligner import Aligner, read_aligner
from kaldi_jud.run.corpus_run import CorpusRun
from kaldi_jud.run.inputs import Inputs
from kaldi_jud.run.journal import Journal, open_journal
from kaldi_jud.run.passes.features import Listen
from kaldi_jud.run.passes.fmllr import KaldiFmllr
from kaldi_jud.run.plan.request import Goal, Request
from kaldi_jud.run.signatures import of_text, signatures
from kaldi_jud.run.state import Speaker, UtteranceFit
from kaldi_jud.run.training.checkpoints import Checkpoints
from kaldi_jud.run.training.inheritance import can_inherit, inherited
from kaldi_jud.run.training.model_files import draft_of, read_trained, write_draft
from kaldi_jud.run.training.pieces import Piece, cut_pieces
from kaldi_jud.run.training.rounds import Round
from kaldi_jud.run.training.schedule import adapting, growing, outgrows, starting
from kaldi_jud.run.training.trainer import train_round
from kaldi_jud.run.turn_times import with_turn_times
from kaldi_jud.training.drafts import Draft, first_draft
from kaldi_jud.training.inventory import Inventory

_NOISE_STEPS = 1  # in each round, which starts from the last one's noise
_CLASSES = 64  # to learn a model takes finer compensation than to align with it


def _inventory(lexicon: Lexicon, corpus: Corpus) -> Inventory:
    """The labels of the dictionary, and of the words that it lacks."""
    words = [word for item in corpus.items.values() for word in lexicon.words(item.text or "")]
    if unknown := sorted({word.text for word in words if not (word.is_known or word.aside)}):
        log(
            f"{len(unknown)} words are not in the dictionary, and are guessed or taken for noise: "
            f"{' '.join(unknown[:20])}{' ...' * (len(unknown) > 20)}",
            "WARNING",
        )
    said = (word.pronunciations for word in words)
    numbers = {phone for ways in (*lexicon.entries.values(), *said) for way in phones_of(ways) for phone in way}
    return Inventory.of(lexicon.phones.names[number] for number in numbers)


def _pieces(aligner: Aligner, new: Phones, folder: Path, is_rough: bool, fit: UtteranceFit, speaker: Speaker) -> Any:
    outcome, path = aligner.align(fit, speaker, is_rough)
    doubt = next((span.label for span in outcome.mismatches[DOUBTFUL] if not is_rough), None)
    pieces = [] if doubt else [vars(piece) for piece in cut_pieces(fit, speaker, path, new, folder)]
    return {"doubt": doubt and f"{doubt}. It is left out", "pieces": pieces}


@dataclass(frozen=True)
class _Aligned:
    """`signature` stands for all that the `pieces` came from."""

    pieces: list[Piece]
    signature: str

    @property
    def frames(self) -> int:
        return sum(piece.frames for piece in self.pieces)

    @property
    def speakers(self) -> int:
        return len({piece.speaker for piece in self.pieces})


@dataclass
class Course:
    """`work` outlasts a run that is stopped, and `scratch` does not."""

    inputs: Inputs
    config: Config
    files: LexiconFiles
    corpus: Corpus
    work: Path
    scratch: Path
    inventory: Inventory = field(init=False)

    @cached_property
    def lexicon(self) -> Lexicon:
        """In the new model's phones."""
        return self.files.for_phones(self.inventory.table)

    def _aligned(self, run: CorpusRun[Aligner], is_rough: bool = False) -> _Aligned:
        """By the aligner's passes. A model that `is_rough` is too poor to adapt, or to doubt a transcript."""
        aligner, phones = run.runner, run.runner.lexicon.phones
        schedule = aligner.schedule._replace(estimation=(), adaptation=()) if is_rough else aligner.schedule
        aligner.schedule = schedule.without(Listen, KaldiFmllr)  # the new model is to know the speech as it is
        more = self.inventory.labels, phones.numbers, phones.stand_ins, repr(aligner.tree.root)
        copies = Snapshot(Path(mkdtemp(dir=self.scratch)), MOST_BYTES, self.config.nj)
        signed = signatures(run, copies, more, partial(of_text, aligner))
        with open_journal(self.work / ".journal") as (file, earlier):
            journal = Journal(signed, file)
            for stage, key, finished in (row for row in earlier if row[2].signature == signed.get(row[:2])):
                journal.keep(stage, key, finished)
            run.corpus = with_turn_times(run, journal, ())
            task = partial(_pieces, aligner, self.lexicon.phones, self.work, is_rough)
            results = dict(run.each(task, journal, doubt=itemgetter("doubt"))).values()
        if not (pieces := [Piece(**piece) for result in results for piece in result["pieces"]]):
            raise JudError(f"{self.corpus.name} has no speech that fits its transcripts. Check them and the dictionary")
        found = _Aligned(sorted(pieces, key=attrgetter("speaker")), digest(list(signed.values())))
        log(f"The speech to learn from: {run.spec.seconds(found.frames) / 60:.1f} minutes. Speakers: {found.speakers}")
        return found

    def _rough_aligner(self, folder: Path, model: Model, _: object, config: Config, request: Request) -> Aligner:
        def transcript(text: str, utterance: Utterance) -> Transcript:
            if len(utterance) > WINDOW:
                raise UtteranceError(
                    f"it is longer than the {model.front_end.spec.seconds(WINDOW):.0f} s that a flat start can follow. "
                    "Give its turns times, or start from a model"
                )
            return aligner.transcript(text, utterance)

        aligner = Aligner(model, read_tree(folder / "tree"), self.lexicon, config, request)
        aligner.side = replace(aligner.side, transcript=transcript)
        return aligner

    @keeping_nothing()
    def _rounds(self, kept: Checkpoints, title: str, rounds: Iterable[Round], is_cautious: bool = False) -> None:
        for number, step in enumerate(rounds := list(rounds), 1):
            if kept.is_due():
                (model, tree), pieces = read_trained(kept.latest), kept.pieces()
                adapt = "fmllr" if step.fmllr or pieces[0].fmllr is not None else "none"
                method = "auto" if is_cautious else LINEAR  # which is quicker, but follows neither a room nor LDA
                config = replace(self.config, method=method, adapt=adapt, room="none", steps=_NOISE_STEPS)
                if config.classes == "auto" and (adapt != "none" or not model.front_end.has_streams):
                    config = replace(config, classes=_CLASSES)
                aligner = Aligner(
                    model, tree, self.lexicon, config, Request(Goal.ALIGNMENT, graph=True, for_kaldi=False)
                )
                draft = draft_of(model, tree, self.inventory)
                draft, pieces = train_round(draft, aligner, pieces, self.work, step, is_cautious)
                kept.add(draft, pieces)
                log(f"{title}, round {number} of {len(rounds)}: {draft.gmm.describe()['size']}")

    def _latest(self, kept: Checkpoints) -> Draft:
        return draft_of(*read_trained(kept.latest), self.inventory)

    def _grown(self, kept: Checkpoints, found: _Aligned) -> Draft:
        self._rounds(kept, "Growing the model", growing(found.frames, len(self.inventory.states()), found.speakers))
        return self._latest(kept).centred()

    def from_model(self) -> Draft:
        """A model that the speech outgrows, or that is no diagonal GMM, gives only the first alignment."""
        inputs, corpus = self.inputs, self.corpus
        run = CorpusRun(inputs, self.config, Goal.ALIGNMENT, corpus, partial(read_aligner, inputs.model, self.files))
        lexicon, self.inventory = run.runner.lexicon, _inventory(run.runner.lexicon, corpus)
        if lexicon.silence is None:
            raise JudError(f"{inputs.model} has no phone for a pause. Start from another model, or from none")
        found = self._aligned(run)
        model = open_model(inputs.model, inputs.mfcc_config, corpus.directory, has_features=corpus.table is not None)
        kept = Checkpoints(self.work, found.signature)
        if can_inherit(model) and not outgrows(found.frames, model.acoustic.num_pdfs):
            if kept.is_due():
                kept.add(inherited(self.inventory, model, run.runner.tree, lexicon, found.pieces), found.pieces)
            self._rounds(
                kept, "Adapting the model", adapting(found.frames, model.adapted is not None), is_cautious=True
            )
            return self._latest(kept)
        if kept.is_due():
            unfitted = [replace(piece, noise=None, room=None, fmllr=None) for piece in found.pieces]
            kept.add(first_draft(self.inventory, run.spec), unfitted)
        self._rounds(kept, "Starting from that alignment", starting(found.frames, has_labels=True))
        return self._grown(kept, found)

    def from_nothing(self) -> Draft:
        options = self.inputs.mfcc_config or data_feature_config(self.corpus.directory)
        self.inventory = _inventory(self.files.for_any_phones(), self.corpus)
        draft = first_draft(self.inventory, read_feature_spec(options or english.MODEL / "conf/mfcc.conf"))
        write_draft(first := self.scratch / "first", draft)
        inputs = replace(self.inputs, model=first, mfcc_config=first / "conf/mfcc.conf")
        run = CorpusRun(inputs, self.config, Goal.ALIGNMENT, self.corpus, partial(self._rough_aligner, first), True)
        found = self._aligned(run, is_rough=True)
        kept = Checkpoints(self.work, found.signature)
        if kept.is_due():
            kept.add(draft, found.pieces)
        self._rounds(kept, "Flat start", starting(found.frames, has_labels=False))
        return self._grown(kept, found)
