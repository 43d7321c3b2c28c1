"""One round of joint adaptive training: the labels, the noise and the speaker, and then the model's statistics."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any, cast

import numpy as np
import torch

from kaldi_jud.alignment.aligner import follow
from kaldi_jud.alignment.edges import read_cues
from kaldi_jud.alignment.outcome import DOUBTFUL, read_path
from kaldi_jud.compensation.clean_model import CleanModel
from kaldi_jud.compensation.enhancement import estimate_clean
from kaldi_jud.compensation.room import Room
from kaldi_jud.models.gmm import Gmm
from kaldi_jud.models.noise import NoiseModel
from kaldi_jud.models.statistics import Posteriors, Shares
from kaldi_jud.run.aligner import Aligner
from kaldi_jud.run.loop import Pass, run_passes
from kaldi_jud.run.passes.finish import Narrow
from kaldi_jud.run.passes.labels import GivenLabels
from kaldi_jud.run.passes.noise import FirstGuess
from kaldi_jud.run.plan.defaults import resolved
from kaldi_jud.run.plan.steps import Steps, when
from kaldi_jud.run.state import SideInputs, Speaker, UtteranceFit, UtteranceState
from kaldi_jud.run.training.pieces import LENGTH, PHONE, STARTS, STATE, Piece, frame_labels, runs_of
from kaldi_jud.training.adaptive import with_whole_gain
from kaldi_jud.training.gmm_updates import Increments, derivatives, shapes
from kaldi_jud.training.inventory import MOST_STATES
from kaldi_jud.training.trees import CENTRE, WIDTH, ContextSums

_GROUP_FRAMES = 20_000  # that share a speaker's transform: enough to estimate it, and few enough to share out


@dataclass(frozen=True)
class Round:
    """`gaussians` and `leaves` are the sizes that the model grows to after it."""

    realigns: bool = True
    is_rough: bool = False  # whether the model is too poor to tell where a transcript and its audio differ
    judges: bool = False  # whether doubtful pieces are left out from here on
    fmllr: bool = False
    independent: bool = False  # whether it also updates the model for speech before fMLLR
    share: float = 1.0  # of the pieces
    gaussians: int = 0
    leaves: int = 0


@dataclass
class Harvest:
    """What a group of pieces gives. `sums` are by model, for only the Gaussians that saw something."""

    pieces: list[Piece]
    problems: dict[str, str]  # by file
    sums: list[dict[str, np.ndarray]]
    taken: np.ndarray  # how often each tuple made each move
    contexts: ContextSums | None


def groups_of(pieces: list[Piece]) -> Iterator[list[Piece]]:
    for _, alike in groupby(pieces, lambda piece: (piece.speaker, piece.room)):
        members = list(alike)
        ends = np.cumsum([piece.frames for piece in members])
        parts = (ends - 1) * -(-ends[-1] // _GROUP_FRAMES) // ends[-1]
        yield from ([members[at] for at in np.flatnonzero(parts == part)] for part in np.unique(parts))


@dataclass(frozen=True, eq=False)
class _Work(Pass):
    """Its `task` is one of a `_Group`'s methods."""

    task: Any
    description = ""

    def process(self, fit: UtteranceFit, speaker: Speaker) -> None:
        self.task(fit)


class _Group:
    def __init__(self, aligner: Aligner, step: Round, folder: Path, pieces: list[Piece]) -> None:
        self._aligner, self._step, recogniser = aligner, step, aligner.recogniser
        self._pieces = {self._state(piece, folder): piece for piece in pieces}
        first = pieces[0]
        self._speaker = Speaker(first.speaker, list(self._pieces), recogniser, SideInputs())
        self._speaker.room = Room(*first.room) if first.room else None
        if first.fmllr is not None:
            self._speaker.fmllr = torch.tensor(first.fmllr, dtype=torch.float64, device=recogniser.front_end.device)
            self._speaker.clean = recogniser.models.after_fmllr(self._speaker.room).after(self._speaker.fmllr)
        sizes = shapes(recogniser.model.mixture)
        self._sums = [{name: torch.zeros(size) for name, size in sizes.items()} for _ in range(1 + step.independent)]
        self._taken = np.zeros((len(recogniser.model.transitions.tuples), MOST_STATES + 1))
        self._contexts: list[ContextSums] = []

    def _state(self, piece: Piece, folder: Path) -> UtteranceState:
        utterance = self._aligner.recogniser.utterance(np.load(folder / piece.file))
        state = UtteranceState((piece.key, piece.speaker), lambda: utterance, utterance=utterance)
        state.transcript = self._aligner.transcript_of(piece.transcript())
        if piece.noise is not None:
            state.noise = NoiseModel.from_vector(utterance.front_end.tensor(np.array(piece.noise)))
        return state

    def _realign(self, fit: UtteranceFit) -> None:
        recogniser, transcript, phones = self._aligner.recogniser, fit.state.transcript, self._aligner.lexicon.phones
        assert transcript is not None
        scores = partial(recogniser.scores, fit, recogniser.setup.search_scoring)
        powers, cues = read_cues(fit.observed, [])
        path = follow(fit.for_scores(transcript), scores, cues, recogniser.setup.search, is_exact=self._step.is_rough)
        if self._step.judges and (doubts := read_path(transcript, path, powers.mean(1)).mismatches[DOUBTFUL]):
            fit.state.problem = doubts[0].label
        labels = frame_labels(transcript, path, powers, phones)
        self._pieces[fit.state] = replace(self._pieces[fit.state], labels=runs_of(labels))
        fit.scorer = fit.scored = None

    def _supervise(self, fit: UtteranceFit) -> None:
        piece = self._pieces[fit.state]
        pdfs = torch.from_numpy(piece.pdfs(self._aligner.tree).repeat([row[LENGTH] for row in piece.labels]))
        labels = Posteriors.from_alignment(pdfs)[pdfs >= 0].to(fit.observed.statics.device)
        fit.state.utterance = fit.observed = replace(fit.observed, supervision=labels)

    def _add(self, model: int, increments: Increments) -> None:
        for name, (rows, values) in increments.items():
            self._sums[model][name].index_add_(0, rows.cpu(), values.cpu().float())

    def _derivatives(self, clean: CleanModel, fit: UtteranceFit, start: int, shares: Shares) -> Increments:
        features = clean.front_end.features(fit.observed.statics, start, start + int(shares.frames.max()) + 1)
        return derivatives(
            cast(Gmm, clean.acoustic), partial(with_whole_gain(clean).transforms, fit.noise), features, shares
        )

    def _count_moves(self, piece: Piece) -> None:
        labels, pdfs = np.array(piece.labels), piece.pdfs(self._aligner.tree)
        targets = np.append(np.where(labels[1:, STARTS], MOST_STATES, labels[1:, STATE]), MOST_STATES)
        tuples, scales = self._aligner.model.transitions.tuples[:, :3], [1 << 40, 1 << 30, 1]
        rows = (tuples @ scales).searchsorted(np.column_stack([labels[:, [PHONE, STATE]], pdfs]) @ scales)
        np.add.at(self._taken, (rows, labels[:, STATE]), (labels[:, LENGTH] - 1) * (pdfs >= 0))
        np.add.at(self._taken, (rows, targets), pdfs >= 0)

    def _add_contexts(self, fit: UtteranceFit, start: int, features: torch.Tensor, shares: Shares) -> None:
        """A tree is grown on estimates of the clean features."""
        piece, counts = self._pieces[fit.state], self._aligner.recogniser.model.gaussian_counts()
        means = estimate_clean(fit.clean, counts, fit.noise, features, shares).means.double()
        sums = shares.weights[:, None] * torch.cat([torch.ones_like(means[:, :1]), means, means**2], 1)
        by_frame = piece.contexts(WIDTH, CENTRE).repeat([row[LENGTH] for row in piece.labels], 0)
        self._contexts.append(ContextSums.merged(by_frame[start + shares.frames.cpu().numpy()], sums.cpu().numpy()))

    def _collect(self, fit: UtteranceFit) -> None:
        assert fit.labelling is not None
        models, room = self._aligner.recogniser.models, self._speaker.room
        forms = [fit.clean, *[models.in_room(models.clean, room) if room else models.clean] * self._step.independent]
        for start, features, shares in fit.labelling.in_whole_model() if fit.state.problem is None else ():
            for model, clean in enumerate(forms):
                self._add(model, self._derivatives(clean, fit, start, shares))
            if self._step.leaves:
                self._add_contexts(fit, start, features, shares)
        self._count_moves(self._pieces[fit.state])

    def _passes(self) -> tuple[Pass, ...]:
        aligner, step = self._aligner, self._step
        steps = Steps(resolved(aligner.config, aligner.model, aligner.request), aligner.model, aligner.request)
        label = GivenLabels(method=steps.config.method, restricts=True)
        return (
            FirstGuess("utterance", steps.config.edge_frames, True),
            *when(step.realigns, Narrow(), _Work(self._realign)),
            _Work(self._supervise),
            replace(label, for_noise=True),
            steps.update_noise(),
            *when(step.fmllr, label, steps.fmllr(has_far_to_go=self._speaker.fmllr is None)),
            label,
            _Work(self._collect),
        )

    def harvest(self) -> Harvest:
        run_passes(self._passes(), speaker := self._speaker)
        fmllr = None if speaker.fmllr is None else speaker.fmllr.tolist()
        done = [(self._pieces[state], cast(NoiseModel, state.noise)) for state in speaker.usable]
        pieces = [replace(piece, noise=noise.to_vector().tolist(), fmllr=fmllr) for piece, noise in done]
        problems = {piece.file: state.problem for state, piece in self._pieces.items() if state.problem}
        seen = self._sums[0]["counts"].nonzero()[:, 0]
        sums = [{"rows": seen.numpy()} | {name: part[seen].numpy() for name, part in one.items()} for one in self._sums]
        contexts = None
        if self._contexts:
            contexts = ContextSums.merged(
                *map(np.vstack, zip(*(vars(part).values() for part in self._contexts), strict=True))
            )
        return Harvest(pieces, problems, sums, self._taken, contexts)


def harvest(aligner: Aligner, step: Round, folder: Path, pieces: list[Piece]) -> Harvest:
    """`aligner` has the model as it stands, and `folder` the pieces' statics."""
    found = (group := _Group(aligner, step, folder, pieces)).harvest()
    vars(group).clear()  # its sums are large, and lie in a cycle
    return found
