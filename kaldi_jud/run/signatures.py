"""What each result depends on. One that an earlier run stored is taken up if its signature is the same."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from kaldi_jud.caching.digests import digest, program_digest
from kaldi_jud.corpus.record import EVERYTHING, Item
from kaldi_jud.corpus.snapshot import Snapshot
from kaldi_jud.run.aligner import Aligner
from kaldi_jud.run.corpus_run import MEANS, NOISES, CorpusRun
from kaldi_jud.run.journal import UTTERANCES
from kaldi_jud.run.pass_list import encode_passes

# What an utterance's result takes from its transcript, and what the tables say of that even if it fails.
OfText = Callable[[Item], tuple[object, dict[str, Any]]]


def of_text(aligner: Aligner, item: Item) -> tuple[object, dict[str, Any]]:
    """As `OfText`. The rest of a large lexicon changes nothing, unless a word is to be guessed from it."""
    words = aligner.lexicon.without_guesses.words(item.text or "")
    unknown = [word.text for word in words if not (word.is_known or word.aside)]
    is_guessed = not all(word.is_known for word in words)
    depends_on = (
        item.text,
        item.fault,
        item.passage,
        item.marks,
        repr(words),
        is_guessed and aligner.lexicon.base.digest,
    )
    return depends_on, {"unknown": unknown, "title": item.title or item.keys[1]}


def signatures(run: CorpusRun, snapshot: Snapshot, more: object, of_text: OfText) -> dict[tuple[str, str], str]:
    """By stage and key, a digest of all that its result depends on. A speaker's utterances share one.

    From here on, the run reads its inputs from the `snapshot`.
    """
    runner, items, graph, copied = run.runner, run.corpus.items, run.runner.graph, dict[str, object]()
    run.corpus, sounds = snapshot.hold_corpus(run.corpus, items, runner.config.room != "none")
    if run.denoised is not None:
        run.denoised, copied = snapshot.hold_corpus(run.denoised, items, runner.config.room != "none")
    wanted = dict.fromkeys([*items, *(item.keys[1] for item in items.values()), EVERYTHING])
    tables = [snapshot.hold_table(table, wanted) for table in run.tables.arrays]
    groups = defaultdict[str, list[str]](list)
    for key, item in items.items():
        given = [[table.get(name) for name in (*item.keys, EVERYTHING)] for table in tables]
        groups[item.keys[1]].append(digest(key, item.speaker, sounds[key], copied.get(key), given, of_text(item)[0]))
    searched = graph and (graph.arcs, graph.origins, graph.finals, graph.start, graph.words)
    settings = replace(runner.config, nj=1), encode_passes(runner.schedule.passes), more
    common = digest(program_digest(), settings, runner.model_digest, searched)
    signed = {speaker: digest(common, speaker, parts) for speaker, parts in groups.items()}
    if runner.config.noise_per == "all":
        signed = dict.fromkeys([*signed, EVERYTHING], digest(list(signed.values())))
    shared = {(stage, name): signature for name, signature in signed.items() for stage in (NOISES, MEANS)}
    return shared | {(UTTERANCES, key): signed[item.keys[1]] for key, item in items.items()}
