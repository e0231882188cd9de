"""Small matrices of frames, and what they say, by listing every alignment."""

import math
from collections import defaultdict
from itertools import groupby, product

import numpy as np

import pathsum as ps


def random_frames(seed, length, symbols, blank="_", sharpness=1.5):
    scores = sharpness * np.random.default_rng(seed).normal(size=(length, len(symbols)))
    return ps.Frames(scores - np.logaddexp.reduce(scores, axis=1, keepdims=True), list(symbols), blank=blank)


def heard(peaks, symbols, sure=0.98, **options):
    """Frames whose likeliest symbols are `peaks`."""
    rest = (1 - sure) / (len(symbols) - 1)
    rows = [[sure if symbol == peak else rest for symbol in symbols] for peak in peaks]
    return ps.Frames(np.log(rows), list(symbols), **{"blank": "_"} | options)


def alignments(frames):
    """Each (columns, the symbols that they say, weight)."""
    for columns in product(range(len(frames.symbols)), repeat=len(frames)):
        said = columns
        if frames.blank_column is not None:
            said = [column for column, _ in groupby(columns) if column != frames.blank_column]
        weight = math.exp(frames.log_probs[np.arange(len(frames)), columns].sum())
        yield columns, tuple(frames.symbols[column] for column in said), weight


def sentences(frames):
    """The weight of each sequence of words, where | parts them and may be doubled, or stand at either end."""
    weights = defaultdict(float)
    for _, said, weight in alignments(frames):
        weights[tuple("".join(said).replace("|", " ").split())] += weight
    return weights


def normalized(weights):
    whole = sum(weights.values())
    return {key: weight / whole for key, weight in weights.items() if weight}


def network_output(said, units, blank, sure=0.999):
    """Log probabilities as a trained network gives them: a frame for each unit said, with two of the blank around it.

    The blank is a name, or the column at which to add one.
    """
    columns = list(units)
    if isinstance(blank, int):
        columns.insert(blank, None)
        blank = None
    peaks = [peak for unit in said for peak in (blank, blank, unit)] + [blank, blank]
    rest = (1 - sure) / (len(columns) - 1)
    return np.log([[sure if column == peak else rest for column in columns] for peak in peaks])


def saying(said, units, **options):
    """Frames of that output, where the blank is the first unit."""
    return ps.Frames(network_output(said, units, units[0]), units, **options)


def gathered(frames):
    """The best words, when any may be spelled."""
    return ps.infer(ps.lexicon([], frames.symbols, unknown=1), frames).best().output


def unigrams(folder, log10_probs):
    lines = ["-99 <s>", "-1 </s>", "-3 <unk>", *(f"{log10} {word}" for word, log10 in log10_probs.items())]
    path = folder / "words.arpa"
    path.write_text(f"\\data\\\nngram 1={len(lines)}\n\n\\1-grams:\n" + "\n".join(lines) + "\n\n\\end\\\n", "utf-8")
    return ps.load(path)
