"""The aligner: from transcripts to the times of their words and phones."""

from bisect import bisect
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import torch

from kaldi_jud.alignment.aligner import WINDOW, check_length, follow
from kaldi_jud.alignment.asides import without_asides
from kaldi_jud.alignment.edges import read_cues, trimmed, with_pauses_freed
from kaldi_jud.alignment.kaldi_words import transition_ids
from kaldi_jud.alignment.lexicon import Lexicon
from kaldi_jud.alignment.outcome import Outcome, read_path
from kaldi_jud.alignment.paths import Evidence
from kaldi_jud.alignment.paths import Path as FramePath
from kaldi_jud.alignment.pieces import Pieces
from kaldi_jud.alignment.pinning import pinned
from kaldi_jud.alignment.refinement import refined_edges
from kaldi_jud.alignment.syllables import Syllables
from kaldi_jud.alignment.training_lattices import LangWords, training_lattice
from kaldi_jud.alignment.transcript import Graphs, Transcript
from kaldi_jud.alignment.transcript_graph import GraphCompiler
from kaldi_jud.alignment.tree import Tree
from kaldi_jud.alignment.words import Word
from kaldi_jud.config import Config
from kaldi_jud.errors import JudError, UtteranceError
from kaldi_jud.formats.kaldi.model_dir import locate_model
from kaldi_jud.formats.kaldi.model_files import read_tree
from kaldi_jud.formats.lexicons import LexiconFiles
from kaldi_jud.formats.mfa import unpacked
from kaldi_jud.formats.streams import Name
from kaldi_jud.models.system import Model
from kaldi_jud.models.utterance import Utterance
from kaldi_jud.run.plan.plan import plan_passes
from kaldi_jud.run.plan.request import Request
from kaldi_jud.run.runner import Runner
from kaldi_jud.run.state import SideInputs, Speaker, UtteranceFit
from kaldi_jud.search.determinise import WordLattice
from kaldi_jud.search.graph import Graph


def _scores_from(fit: UtteranceFit, speaker: Speaker, frame: int) -> tuple[Iterator[torch.Tensor], int]:
    """For a recording with stretches."""
    starts = [frames.start for frames, _ in fit.state.stretches]
    recogniser, first = speaker.recogniser, bisect(starts, frame) - 1
    blocks = speaker.stretch_blocks(fit, True, first)
    return recogniser.scores(fit, recogniser.setup.search_scoring, blocks, starts[first]), starts[first]


class Aligner(Runner):
    """Aligns each utterance's text, with a model, its tree and a lexicon."""

    def __init__(self, model: Model, tree: Tree, lexicon: Lexicon, config: Config, request: Request) -> None:
        super().__init__(model, None, config, request)
        self.tree, self.lexicon = tree, lexicon
        self._graphs = Graphs(GraphCompiler(tree, model.transitions, model.name, lexicon))
        self.side = SideInputs(transcript=self.transcript)

    @cached_property
    def syllables(self) -> Syllables:
        return Syllables(self.lexicon)

    def transcript_of(self, words: list[Word]) -> Transcript:
        return Transcript(words, self._graphs)

    def transcript(self, text: str, utterance: Utterance) -> Transcript:
        frames, shift = len(utterance), utterance.front_end.spec.frame_shift
        if len(text) > frames:  # guessing the words of a whole book would take minutes
            check_length(Transcript(self.lexicon.without_guesses.words(text), self._graphs), frames, shift, False)
        words = self.lexicon.words(text)
        if unknown := [word.text for word in words if not word.pronunciations]:
            raise UtteranceError(f"its word {unknown[0]!r} is unknown, and the lexicon has no OOV word. Add either")
        if not words and self.lexicon.silence is None:
            raise UtteranceError("its transcript is empty. Add its words")
        check_length(transcript := Transcript(words, self._graphs, frames=frames), frames, shift)
        return transcript

    def align(self, fit: UtteranceFit, speaker: Speaker, is_exact: bool = False) -> tuple[Outcome, FramePath]:
        """Also gives the path as it was searched, before any boundary was moved or any held sound restored."""
        recogniser, observed = speaker.recogniser, fit.observed
        transcript, marks = fit.state.transcript, fit.state.marks
        assert transcript is not None
        scores = partial(recogniser.scores, fit, recogniser.setup.search_scoring)
        powers, cues = read_cues(observed, [frames.start for frames, _ in fit.state.stretches])
        compensates = recogniser.setup.noise is not None
        options, is_exact = recogniser.setup.search, is_exact or bool(marks)

        def search(words: Transcript) -> FramePath:
            found = None
            if fit.state.pauses and not is_exact and self._graphs.compiler.has_gaps:
                pieces = Pieces(words, partial(_scores_from, fit, speaker), cues, options, fit.state.pauses)
                runs = pieces.shared_out(WINDOW if speaker.helpers > 1 else len(cues))
                found = FramePath.joined(speaker.spread(pieces.path, runs))
                fit.state.noise = fit.state.stretches[-1][1].noise  # as after any scoring of them all in turn
            words = fit.for_scores(words)
            return follow(words, scores, cues, options, favours_pauses=compensates, is_exact=is_exact, found=found)

        if any(word.aside for word in transcript.words):
            transcript = fit.state.transcript = without_asides(transcript, search(transcript))
        path = search(transcript)
        ids = transition_ids(transcript, path)
        fit.state.path = torch.from_numpy(recogniser.model.transitions.pdfs[ids].astype(np.int64))
        hesitations, shown = {number for number, word in enumerate(transcript.words) if word.is_hesitation}, path
        if hesitations and self._graphs.compiler.has_gaps:
            shown = with_pauses_freed(path, hesitations, self.lexicon.silence or 0)
        outcome = read_path(transcript, shown := trimmed(shown, powers) if compensates else shown, powers.mean(1))
        edges = refined_edges(shown, powers, self.lexicon.phones.vowels) if compensates else None
        outcome = outcome.at(edges).at(fit.state.frame_edges)
        if marks:
            tokens = [word.token for word in transcript.words]
            pause = self.lexicon.phones.names.get(self.lexicon.silence or 0, "sil")
            outcome = pinned(outcome, tokens, marks, pause)
        return outcome, path

    def lattice(self, fit: UtteranceFit, speaker: Speaker, lang: LangWords) -> WordLattice | None:
        """In the recording's own frames, with any held sounds at their full length."""
        recogniser, compiler, edges = speaker.recogniser, self._graphs.compiler, fit.state.frame_edges
        cues, compensates = read_cues(fit.observed, [])[1], recogniser.setup.noise is not None
        repeats = np.ones(len(cues), np.int64) if edges is None else np.diff(edges)

        def scores() -> Iterator[torch.Tensor]:
            stop, blocks = 0, recogniser.scores(fit, recogniser.setup.search_scoring)
            for evidence in Evidence.of_blocks(blocks, compiler.filler, cues, compensates):
                yield torch.from_numpy(evidence.scores.repeat(repeats[stop : (stop := stop + len(evidence))], 0))

        return training_lattice(fit.state.text, lang, compiler, scores(), recogniser.setup.search)


def read_aligner(
    name: Name,
    files: LexiconFiles,
    model: Model,
    _: Graph | None,
    config: Config,
    request: Request,
    lattices: bool = False,
) -> Aligner:
    """With the tree beside the `model` that was read from `name`."""
    plan_passes(config, model, request)  # a model that cannot align has no tree to look for
    with unpacked(name) as place:
        directory = locate_model(place)[1]
        if directory is None or not (directory / "tree").exists():
            raise JudError(f"there is no file named tree beside {model.name}. Copy it from the model's training")
        lexicon = files.read(directory, model.transitions)
        return Aligner(model, read_tree(directory / "tree"), lexicon, config, replace(request, lattices=lattices))
