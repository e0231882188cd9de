"""Vocabularies other than English letters: an OCR network's 6,625 characters, and public tokenizers."""

from __future__ import annotations

import io
import json
import random
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np

import pathsum as ps
from benchmarks.harness import Row, Skipped, data, ewt, multiple, peer, raced
from pathsum.evaluation import word_error_rate

CHINESE_WEIGHT, CHINESE_BEAM = 0.3, 10
TOKENIZERS = {
    "GPT-2": "openai-community/gpt2",
    "XLM-R": "FacebookAI/xlm-roberta-base",
    "T5": "google-t5/t5-small",
    "BERT": "google-bert/bert-base-uncased",
}
ACCENTED = ["café", "naïve", "Ærø", "Žofie", "São", "Müller’s", "déjà-vu", "señor"]
WORDS_AT_ONCE = 100


@cache
def ocr_lines() -> tuple[list[np.ndarray], list[str], list[str]]:
    """The matrices, the names of their columns, and what is written in each."""
    folder = data("frames/ocr-chinese")
    written = dict(map(str.split, (folder / "transcripts.txt").read_text("utf-8").splitlines()))
    with np.load(folder / "frames.npz") as stored:
        matrices = [stored[name].astype(np.float32) for name in written]
    return matrices, json.loads((folder / "units.json").read_text("utf-8")), list(written.values())


def wide_frames() -> Iterator[Row]:
    matrices, names, _ = ocr_lines()
    (base, _), (text, _), (path, _) = raced(
        lambda: [matrix.argmax(axis=1) for matrix in matrices],
        lambda: [ps.Frames(matrix, names).best_text() for matrix in matrices],
        lambda: [ps.infer(ps.Frames(matrix, names)).best().text for matrix in matrices],
    )
    yield multiple("100 OCR lines in float32: Frames and `best_text()`", text, "NumPy's argmax", base, 20)
    yield multiple("The same through `infer` and `best()`", path, "NumPy's argmax", base, 20)


def chinese() -> Iterator[Row]:
    matrices, names, written = ocr_lines()
    lines = [ps.Frames(matrix, names) for matrix in matrices]
    lm = ps.load(data("lm/jieba/unigrams.arpa.gz"))
    with warnings.catch_warnings(action="ignore", category=ps.PathsumWarning):
        cascade = [ps.lexicon(lm, lines[0].units), lm.scaled(CHINESE_WEIGHT)]
    guesses = {
        "the network alone": [frames.best_text() for frames in lines],
        "with jieba's words": ["".join(ps.infer(cascade, frames, beam=CHINESE_BEAM).best().output) for frames in lines],
    }
    for job, texts in guesses.items():
        error = word_error_rate(list(map(list, written)), list(map(list, texts)))
        yield Row(f"100 OCR lines, {job}", f"character error {error:.1%}")


def tokenizers() -> Iterator[Row]:
    transformers, sentencepiece = peer("transformers"), peer("sentencepiece")
    english = [[word for word, _ in sentence] for sentence in ewt("dev")]
    generator, clauses = random.Random(0), ocr_lines()[2]
    sentences = []
    for words in english[:1000]:
        mixed = list(words)
        for extra in generator.choice(ACCENTED), generator.choice(clauses):
            mixed.insert(generator.randint(0, len(mixed)), extra)
        sentences.append(" ".join(mixed))

    for name, source in TOKENIZERS.items():
        try:
            tokenizer = transformers.AutoTokenizer.from_pretrained(source)
        except OSError as error:
            raise Skipped(f"{source} cannot be loaded") from error
        encode = partial(tokenizer.encode, add_special_tokens=False)
        yield _agreement(
            name, ps.Units(tokenizer), encode, partial(tokenizer.decode, skip_special_tokens=True), sentences
        )

    model = io.BytesIO()
    sentencepiece.SentencePieceTrainer.train(
        sentence_iterator=map(" ".join, english), model_writer=model, vocab_size=1000, byte_fallback=True, minloglevel=2
    )
    processor = sentencepiece.SentencePieceProcessor(model_proto=model.getvalue())
    units = ps.Units(processor)
    yield _agreement("SentencePiece with byte fallback", units, processor.encode, processor.decode, sentences)


def _agreement(
    name: str, units: ps.Units, encode: Callable[[str], Any], decode: Callable[[Any], str], sentences: list[str]
) -> Row:
    same = sum(units.text(ids) == decode(ids) for ids in map(encode, sentences))
    lm = ps.load(data("lm/ewt/ewt3.arpa.gz"))
    lexicon = ps.lexicon(lm, units)
    words = [word for word in lm.symbols if word != "<unk>"]
    spelled = 0
    for first in range(0, len(words), WORDS_AT_ONCE):
        some = words[first : first + WORDS_AT_ONCE]
        just_those = ps.PFSA({0: 1}, [(at, word, at + 1, 1) for at, word in enumerate(some)], {len(some): 1})
        pieces = [units[column] for column in encode(" ".join(map(str, some)))]
        spelled += len(some) * (ps.infer([lexicon, just_those], pieces).total > 0)
    measured = (
        f"{same:,} of {len(sentences):,} texts equal; {spelled:,} of {len(words):,} words read from its own pieces"
    )
    return Row(name, measured)
