"""Whole model files: a transition model with a GMM or an SGMM2, or a UBM alone."""

from kaldi_jud.kaldi.codec import Reader, Writer
from kaldi_jud.kaldi.gmm_files import read_am_gmm, read_mixture, write_am_gmm, write_mixtures
from kaldi_jud.kaldi.sgmm_files import read_sgmm, write_sgmm
from kaldi_jud.kaldi.streams import Name, Source, read_bytes
from kaldi_jud.kaldi.transitions import TransitionModel, read_transitions, write_transitions
from kaldi_jud.models import AcousticModel
from kaldi_jud.models.sgmm import Sgmm


def parse_model(data: bytes, name: str) -> tuple[TransitionModel | None, AcousticModel]:
    """The parameters come in double precision. A UBM has no transition model."""
    reader = Reader(Source.from_bytes(data, name))
    token = reader.token()
    if token.startswith(("<DiagGMM", "<FullGMM")):
        return None, read_mixture(reader, token)
    transitions = None
    if token == "<TransitionModel>":
        transitions = read_transitions(reader)
        token = reader.token()
    if token.startswith("<Nnet"):
        raise reader.error(
            "this is a neural network, which has no Gaussians to compensate. Use a GMM or SGMM2 from the same recipe"
        )
    if transitions is None or token not in ("<DIMENSION>", "<SGMM>"):
        raise reader.unexpected(token, "a GMM, an SGMM2 or a UBM")
    acoustic: AcousticModel = read_sgmm(reader) if token == "<SGMM>" else read_am_gmm(reader)
    if acoustic.num_pdfs != transitions.num_pdfs:
        raise reader.error(
            f"has {acoustic.num_pdfs} pdfs, but its transition model has {transitions.num_pdfs}: make it again"
        )
    return transitions, acoustic


def read_model(name: Name) -> tuple[TransitionModel | None, AcousticModel]:
    return parse_model(read_bytes(name), str(name))


def encode_model(transitions: TransitionModel | None, acoustic: AcousticModel, binary: bool = True) -> bytes:
    writer = Writer(binary)
    if transitions is not None:
        write_transitions(writer, transitions)
    if isinstance(acoustic, Sgmm):
        write_sgmm(writer, acoustic)
    else:
        (write_mixtures if transitions is None else write_am_gmm)(writer, acoustic.mixture)
    return writer.getvalue()
