"""What takes speakers through the passes. It reads no files, so the commands and Python use it alike."""

from dataclasses import replace
from typing import Any, TypeVar

from kaldi_jud.caching.digests import digest
from kaldi_jud.config import Config
from kaldi_jud.errors import UtteranceError
from kaldi_jud.methods import ADAPTATIONS
from kaldi_jud.models.system import Model
from kaldi_jud.run.loop import run_passes
from kaldi_jud.run.passes.denoised import with_denoised
from kaldi_jud.run.plan.defaults import with_methods
from kaldi_jud.run.plan.plan import plan_models, plan_passes
from kaldi_jud.run.plan.request import Request
from kaldi_jud.run.recogniser import Recogniser
from kaldi_jud.run.state import SideInputs, Speaker, Task, UtteranceFit, UtteranceState
from kaldi_jud.search.graph import Graph, Hypothesis

Member = TypeVar("Member")
_LONGEST_RUN = 16


def in_runs(utterances: list[Member]) -> list[list[Member]]:
    """One speaker's, in the groups that a quick adaptation learns from. Those keep memory flat, and share out well."""
    count, parts = len(utterances), -(-len(utterances) // _LONGEST_RUN)
    return [utterances[part * count // parts : (part + 1) * count // parts] for part in range(parts)]


class Runner:
    """`config` is the settings as the run records them. A `recogniser` may be shared with a run of the same models.

    `model` is as it was read, except that a run that only searches keeps just its working copy of the Gaussians.
    """

    def __init__(
        self, model: Model, graph: Graph | None, config: Config, request: Request, recogniser: Recogniser | None = None
    ) -> None:
        self.schedule, self.config = plan_passes(config, model, request), with_methods(config, model, request)
        self.recogniser = recogniser or Recogniser(plan_models(config, model, request))
        self.model, self.graph, self.request, self.side = model, graph, request, SideInputs(graph)
        if request.seeks_path:
            self.model_digest = request.for_kaldi and digest(replace(model, name="", feature_config=None))
            self.model = replace(model, acoustic=self.recogniser.model.acoustic, adapted=None, final=None)

    def run(self, utterances: list[UtteranceState], task: Task, **side: Any) -> list[Any]:
        """What `task` makes of each of one speaker's utterances, for a caller who cannot skip any."""
        is_quick = ADAPTATIONS[self.config.adapt].quick and self.config.noise_per == "utterance"
        for group in in_runs(utterances) if is_quick else [utterances]:
            run_passes(self.schedule.passes, Speaker("", group, self.recogniser, replace(self.side, **side), task))
            for state in (state for state in group if state.problem is not None):
                raise UtteranceError(state.problem)
        return [state.result for state in utterances]


class Decoder(Runner):
    """Finds the words, with a model and its graph."""

    def search(self, fit: UtteranceFit, speaker: Speaker) -> Hypothesis:
        assert fit.graph is not None
        setup = speaker.recogniser.setup
        scores = with_denoised(speaker.recogniser.scores(fit, setup.search_scoring), fit, speaker)
        hypothesis = fit.graph.search(scores, setup.search)
        fit.state.path = hypothesis.pdfs
        return hypothesis
