"""The rounds of training, and the model's size for an amount of speech."""

from collections.abc import Iterator
from dataclasses import replace

from kaldi_jud.run.training.rounds import Round

_FRAMES_A_GAUSSIAN, _MOST_GAUSSIANS = 70, 40_000
_FRAMES_A_LEAF, _MOST_LEAVES = 600, 4000
_ADAPTS_FROM = 60_000  # frames, from which a model is trained with speaker transforms
_EARLY_FRAMES = 40_000  # that the rounds before the tree learn from
_FLAT_ROUNDS, _MIXING_ROUNDS = 5, 3


def _leaves_for(frames: int) -> int:
    return min(frames // _FRAMES_A_LEAF, _MOST_LEAVES)


def outgrows(frames: int, pdfs: int) -> bool:
    """Whether a new model would be far larger than one that has so many `pdfs`."""
    return _leaves_for(frames) >= 2 * pdfs


def adapting(frames: int, has_fmllr: bool) -> list[Round]:
    """For a model that inherits another's states. With little speech, a second round gains nothing."""
    first, second = Round(realigns=False, independent=has_fmllr), Round(fmllr=has_fmllr, independent=has_fmllr)
    return [first, second][: 1 + (frames >= _ADAPTS_FROM)]


def starting(frames: int, has_labels: bool) -> list[Round]:
    """For one Gaussian in each state, which has seen no speech."""
    step = Round(realigns=False, is_rough=True, share=min(_EARLY_FRAMES / frames, 1.0))
    return [step, *[replace(step, realigns=not has_labels)] * (_FLAT_ROUNDS - 1)]


def growing(frames: int, states: int, speakers: int) -> Iterator[Round]:
    """From one Gaussian in each of so many `states`, and labels that are about right."""
    leaves, gaussians = _leaves_for(frames), min(frames // _FRAMES_A_GAUSSIAN, _MOST_GAUSSIANS)
    has_tree, has_fmllr = leaves >= 1.5 * states, speakers > 1 and frames >= _ADAPTS_FROM
    early, share = (min(gaussians, 3 * states), min(_EARLY_FRAMES / frames, 1.0)) if has_tree else (gaussians, 1.0)
    for done in range(1, _MIXING_ROUNDS + 1):
        yield Round(share=share, gaussians=states + (early - states) * done // _MIXING_ROUNDS)
    if has_tree:
        yield Round(share=share)
        yield Round(judges=True, leaves=leaves)
        yield Round(realigns=False, gaussians=gaussians * 2 // 3)
        yield Round(realigns=False, fmllr=has_fmllr, gaussians=gaussians)
    yield Round(judges=True, fmllr=has_fmllr, independent=has_fmllr)
    yield Round(realigns=False, fmllr=has_fmllr, independent=has_fmllr)
