"""How many of tri3's errors would go if one truth were known: oracle.py LIBRI5K AUDIO OUT [ROW...].

AUDIO is from conditions.py, and the set is its `quick`. The row `retrained` reads retrain.py's models in OUT/models.
A row keeps the default's words in the conditions that it does not change. A second run continues the first.
"""

import json
import sys
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import torch
from conditions import CLEAN, ROOM, write_dir
from derive_data import sentence
from measure import run
from scores import Transcripts, by_set
from torch.nn.functional import avg_pool1d

from kaldi_jud import Config, load_graph
from kaldi_jud.corpus.clip import Clip
from kaldi_jud.formats.kaldi.posteriors import alignment_table, read_alignment
from kaldi_jud.formats.kaldi.tables import read_table
from kaldi_jud.formats.text import read_transcripts
from kaldi_jud.models.classes import cluster
from kaldi_jud.models.system import Model
from kaldi_jud.noise.first_guess import guess_noise
from kaldi_jud.run.corpus_run import CorpusRun
from kaldi_jud.run.inputs import Inputs
from kaldi_jud.run.loop import Pass
from kaldi_jud.run.passes.noise import UpdateNoise
from kaldi_jud.run.plan.request import Goal, Request
from kaldi_jud.run.recogniser import Recogniser
from kaldi_jud.run.runner import Runner
from kaldi_jud.run.state import Speaker, UtteranceFit
from kaldi_jud.search.graph import Graph

ALL, NOISE_ALONE = range(1, 15), range(2, ROOM)
NOISY, IN_ROOM = [*NOISE_ALONE, *range(ROOM + 1, 15)], range(ROOM, 15)
GROUPS, SMOOTHING, PRIOR_FRAMES = 24, 3, 3


def noise_alone(audio: Path, fit: UtteranceFit) -> torch.Tensor:
    front_end = fit.observed.front_end
    return front_end.tensor(Clip(audio / f"quick-noise/wav/{fit.state.keys[0]}.wav").features(front_end.spec))


@dataclass(frozen=True, eq=False)
class TrueNoise(Pass):
    audio: Path

    def describe(self) -> str:
        return "Replace the additive noise by the moments of what was added."

    def process(self, fit: UtteranceFit, speaker: Speaker) -> None:
        statics = noise_alone(self.audio, fit)
        true = guess_noise([fit.observed.front_end.noise_streams(statics, torch.arange(len(statics)))])
        fit.noise = replace(true, channel=fit.noise.channel)


def frame_scores(audio: Path, recogniser: Recogniser, fit: UtteranceFit) -> list[torch.Tensor]:
    """Frames with alike noise share a noisy model, whose noise is off the estimate as theirs is off its mean."""
    statics, features = noise_alone(audio, fit), torch.cat(list(recogniser.features(fit)))
    spectra = avg_pool1d(fit.observed.front_end.space.log_powers(statics).T, SMOOTHING, 1, 1, count_include_pad=False).T
    members, offsets = cluster(spectra, torch.ones(len(spectra)), GROUPS), statics - statics.mean(0)
    scores = features.new_empty(len(features), recogniser.model.acoustic.num_pdfs)
    for frames in (members == group for group in members.unique()):
        group_offsets, variances = offsets[frames], fit.noise.variances.clone()
        share = (group_offsets.var(0, correction=0) / offsets.var(0) * len(group_offsets) + PRIOR_FRAMES) / (
            len(group_offsets) + PRIOR_FRAMES
        )
        variances[0] *= share.clamp(max=1)
        noisy = fit.clean.in_noise(replace(fit.noise, mean=fit.noise.mean + group_offsets.mean(0), variances=variances))
        scores[frames] = recogniser.scorer(fit, noisy).log_likelihoods(features[frames], recogniser.setup.scoring)
    return [scores]


class Oracles:
    """Each public method is a row."""

    def __init__(self, task: Path, audio: Path, out: Path) -> None:
        self._task, self._audio, self._out, self._model = task, audio, out, task / "exp/tri3"
        self.references = read_transcripts(audio / "quick/text")

    def _decode(
        self,
        conditions: Collection[int],
        copy: str = "dev",
        inputs: Inputs | None = None,
        after_updates: Pass | None = None,
        scores: Callable[..., list[torch.Tensor]] = Recogniser.scores,
        keys: Collection[str] = (),
        **settings: str,
    ) -> Transcripts:
        keys = [key for key in keys or self.references if int(key[-2:]) in conditions]
        data = self._out / f"data/{copy}-{'-'.join(map(str, conditions))}"
        write_dir(self._audio / "dev", keys, self._audio / copy / "wav", data)
        inputs = inputs or Inputs(self._model, graph=self._model / "graph")

        def make(model: Model, graph: Graph | None, config: Config, request: Request) -> Runner:
            return Runner(model, graph, config, replace(request, for_kaldi=False))

        decoding = CorpusRun(inputs, Config(**settings), Goal.WORDS, inputs.read_corpus(data), make, quiet=True)
        runner, passes = decoding.runner, []
        graph = runner.graph or load_graph(self._model / "graph", runner.model)
        for step in runner.schedule.adaptation:
            passes += [step, after_updates] if after_updates and isinstance(step, UpdateNoise) else [step]
        runner.schedule = runner.schedule._replace(adaptation=tuple(passes))

        def words(fit: UtteranceFit, speaker: Speaker) -> list[str]:
            return graph.search(scores(speaker.recogniser, fit), speaker.recogniser.setup.search).words

        return dict(decoding.each(words))

    def default(self) -> Transcripts:
        return self._decode(ALL)

    def stationary_noise(self) -> Transcripts:
        return self._decode(NOISY, after_updates=TrueNoise(self._audio))

    def frame_noise(self) -> Transcripts:
        return self._decode(NOISY, scores=partial(frame_scores, self._audio))

    def reference_text(self) -> Transcripts:
        """Every pass but the last takes its labels from the alignment of the clean speech."""
        ali, table = self._out / "ali", self._out / "true.ali"
        run("align", "--model", self._model, self._task / "lang", self._audio / "clean", ali)
        paths = {sentence(key): ids for key, ids in read_table(alignment_table(str(ali)), read_alignment).items()}
        table.write_text("".join(f"{key} {' '.join(map(str, paths[sentence(key)]))}\n" for key in self.references))
        return self._decode(ALL, inputs=Inputs(self._model, ali=f"ark:{table}"))

    def dry_speech(self) -> Transcripts:
        return self._decode(IN_ROOM, "quick-dry")

    def retrained(self) -> Transcripts:
        found = {}
        for condition in NOISE_ALONE:
            inputs = Inputs(self._out / f"models/{condition:02}", graph=self._model / "graph")
            found |= self._decode([condition], inputs=inputs, method="none", adapt="fmllr", adapt_passes="2")
        return found

    def clean_speech(self) -> Transcripts:
        found = self._decode([CLEAN], keys=read_transcripts(self._audio / "clean/text"))
        by_sentence = {sentence(key): words for key, words in found.items()}
        return {key: by_sentence[sentence(key)] for key in self.references}


def main(task: Path, audio: Path, out: Path, rows: list[str]) -> None:
    oracles = Oracles(task, audio, out)

    def words(row: str) -> Transcripts:
        if not (path := out / f"{row}.json").exists():
            path.write_text(json.dumps(getattr(oracles, row)()))
        return json.loads(path.read_text())

    print("| row | A | B | C | D | all |")
    for row in rows or [name for name in vars(Oracles) if not name.startswith("_")]:
        print(f"| {row} | {by_set(oracles.references, words('default') | words(row))} |", flush=True)


if __name__ == "__main__":
    torch.set_grad_enabled(False)
    torch.set_num_threads(1)
    main(*map(Path, sys.argv[1:4]), sys.argv[4:])
