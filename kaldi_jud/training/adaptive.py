"""One pass of adaptive training over utterances that share a noise model."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import torch

from kaldi_jud.compensation.jud import jud_transforms
from kaldi_jud.compensation.scheme import GmmScheme
from kaldi_jud.decoding.estimator import Estimator
from kaldi_jud.decoding.passes import Noisy, Passes
from kaldi_jud.decoding.utterance import Utterance
from kaldi_jud.errors import JudError
from kaldi_jud.models.gmm import Gmm
from kaldi_jud.models.sgmm import Sgmm
from kaldi_jud.models.system import Model
from kaldi_jud.noise.model import NoiseModel
from kaldi_jud.training import adaptive_gmm, adaptive_sgmm
from kaldi_jud.training.adaptive_gmm import Increments, Sums


def check_trainable(passes: Passes, model: Model) -> None:
    """`model` is the one that was read, before any rescaling."""
    scheme, config = passes.scheme, passes.config
    if model.front_end.lda is not None or model.front_end.norm_vars:
        raise JudError(
            f"{model.name} has final.mat or CMVN, whose statistics training would outdate. Use a delta model"
        )
    if getattr(model.acoustic, "speaker_projections", None) is not None or model.transitions is None:
        raise JudError(f"{model.name} is a UBM or has a speaker subspace. Give a GMM, or an SGMM2 without one")
    if not config.uses_noise or config.adapts or config.track or passes.predictive is not None:
        raise JudError("adaptive training needs JUD transforms from a noise model. Use --method vts or ut")
    if isinstance(scheme, GmmScheme) and not scheme.is_diagonal:
        raise JudError("adaptive training of a GMM needs diagonal results. Use --covariance diag or mixed")


def empty_sums(acoustic: Gmm | Sgmm) -> Sums:
    """`likelihood` holds the log-likelihood of the alignments, and the number of frames."""
    shapes = adaptive_sgmm.shapes(acoustic) if isinstance(acoustic, Sgmm) else adaptive_gmm.shapes(acoustic)
    return {
        name: torch.zeros(shape, dtype=torch.float64, device="cpu")
        for name, shape in {"likelihood": (2,), **shapes}.items()
    }


def _likelihood(passes: Passes, group: Iterable[Utterance], noisy: Noisy) -> Increments:
    total = frames = 0.0
    for utterance in group:
        assert utterance.supervision is not None
        for features, pdfs in utterance.supervised_blocks(utterance.supervision):
            scores = noisy.log_likelihoods(features, passes.scoring)[pdfs.frames, pdfs.units]
            total, frames = total + float(scores.double() @ pdfs.weights.double()), frames + float(pdfs.weights.sum())
    return {
        "likelihood": (torch.arange(2, device="cpu"), torch.tensor([total, frames], dtype=torch.float64, device="cpu"))
    }


def _derivatives(passes: Passes, group: Iterable[Utterance], noisy: Noisy, noise: NoiseModel) -> Iterator[Increments]:
    """At `noise`, with the posteriors that `noisy` gives."""
    scheme = passes.scheme
    if isinstance(scheme.model, Sgmm):
        assert isinstance(noisy, Sgmm)
        transforms = passes.transforms(noise)
        for utterance in group:
            assert utterance.supervision is not None
            for features, pdfs in utterance.supervised_blocks(utterance.supervision):
                shares, substates = noisy.gaussian_posteriors(features, pdfs, passes.scoring)
                yield adaptive_sgmm.derivatives(scheme.model, transforms, features[shares.frames], shares, substates)
    elif (
        statistics := Estimator(passes).statistics(group, scheme, noisy, lambda utterance, _: utterance.supervision)
    ) is not None:
        classes, members = scheme.occupied(statistics.units)
        # A Gaussian that is its own class is compensated with the whole Jacobian.
        covariance = "mixed" if members is None else scheme.covariance
        transforms = jud_transforms(passes.predictor(classes, noise), covariance, scheme.block).spread(members)
        yield adaptive_gmm.derivatives(scheme.model.gaussians[statistics.units], transforms, statistics)


def accumulate(
    passes: Passes, group: Iterable[Utterance], start: NoiseModel | None
) -> tuple[NoiseModel, list[Increments]]:
    """The likelihood under `start`, a better noise model, and the canonical model's derivatives under that one."""
    noise = Estimator(passes).starting_point(group) if start is None else start
    noisy = passes.compensate(noise)
    likelihood = _likelihood(passes, group, noisy)
    noise = Estimator(passes).estimate(group, None, True, noise)
    return noise, [likelihood, *_derivatives(passes, group, noisy, noise)]


def update(model: Model, sums: Sums, step: float) -> Model:
    acoustic = model.acoustic
    if isinstance(acoustic, Sgmm):
        return replace(model, acoustic=adaptive_sgmm.update(acoustic, sums, step))
    return replace(model, acoustic=adaptive_gmm.update(acoustic, sums, step))
