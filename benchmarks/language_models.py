"""Loading a large ARPA file and scoring sentences, against KenLM."""

from __future__ import annotations

import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import pathsum as ps
from benchmarks.harness import Row, Skipped, agree, peer, raced, versus

WORDS = 50_000
_MEMORY = """
import sys
def figure(name):
    return 1024 * next(int(line.split()[1]) for line in open("/proc/self/status") if line.startswith(name))
{prepare}
load(sys.argv[2])  # so that the library's own code is in memory already
before = figure("VmRSS")
model = load(sys.argv[1])
print(figure("VmRSS") - before, figure("VmHWM") - before)
"""


def _corpus(sentences: int, seed: int) -> np.ndarray:
    """Rows of 20 Zipfian words between <s> and </s>, which are 0 and 1."""
    shares = 1 / np.arange(1, WORDS + 1)
    words = 3 + np.random.default_rng(seed).choice(WORDS, (sentences, 20), p=shares / shares.sum())
    return np.pad(words, ((0, 0), (1, 1)), constant_values=((0, 0), (0, 1)))


def _names() -> np.ndarray:
    random, letters = np.random.default_rng(0), list("abcdefghijklmnopqrstuvwxyz")
    stems = ("".join(random.choice(letters, random.integers(1, 4))) for _ in range(WORDS))
    return np.array(["<s>", "</s>", "<unk>", *(f"{stem}{number}" for number, stem in enumerate(stems))], object)


def write_arpa(path: Path, sentences: int = 63_000, words: int = WORDS) -> int:
    """A corpus's trigrams with random weights, in no helpful order. Gives the number of n-grams, about 2 million."""
    corpus = _corpus(sentences, 1).clip(max=2 + words)
    names = _names()[: 3 + words]
    random = np.random.default_rng(2)
    windows = (np.lib.stride_tricks.sliding_window_view(corpus, n, axis=1).reshape(-1, n) for n in (2, 3))
    orders = [np.arange(len(names))[:, None], *(random.permutation(np.unique(each, axis=0)) for each in windows)]
    with path.open("w") as file:
        file.write("\\data\\\n" + "".join(f"ngram {n}={len(grams)}\n" for n, grams in enumerate(orders, 1)))
        for n, grams in enumerate(orders, 1):
            file.write(f"\n\\{n}-grams:\n")
            for gram, (prob, backoff) in zip(names[grams].tolist(), (-random.random((len(grams), 2))).tolist()):
                has_backoff = n < 3 and gram[-1] != "</s>"
                file.write(f"{5 * prob:.6f}\t{' '.join(gram)}" + (f"\t{backoff:.6f}\n" if has_backoff else "\n"))
        file.write("\n\\end\\\n")
    return sum(map(len, orders))


def _memory(prepare: str, path: Path, small: Path) -> list[int]:
    """What a fresh process holds after loading, and at its peak, over what it held before."""
    if not Path("/proc/self/status").exists():
        raise Skipped("memory is read from /proc")
    command = [sys.executable, "-c", _MEMORY.format(prepare=prepare), str(path), str(small)]
    return list(
        map(
            int,
            subprocess.run(
                command, check=True, capture_output=True, text=True, env=os.environ | {"PATHSUM_COMPILE": "always"}
            ).stdout.split(),
        )
    )


def large_language_model() -> Iterator[Row]:
    kenlm = peer("kenlm")
    quiet = kenlm.Config()
    quiet.show_progress, quiet.arpa_complain = False, kenlm.ARPALoadComplain.NONE
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "large.arpa"
        count = write_arpa(path)
        (ours, model), (theirs, their_model) = raced(lambda: ps.load(path), lambda: kenlm.Model(str(path), quiet))
        yield versus(f"Loading an ARPA file of {count:,} n-grams", ours, "KenLM", theirs, 0.33)
        write_arpa(small := Path(folder) / "small.arpa", 1, 10)
        sizes = [_memory(code, path, small) for code in ("from pathsum import load", "from kenlm import Model as load")]
    for job, mine, other in zip(("Memory for each n-gram, loaded", "The same, at the peak of loading"), *sizes):
        goal = "within 3×" + ("" if mine <= 3 * other else ", **missed**")
        yield Row(job, f"{mine / count:.0f} B", f"KenLM: {other / count:.0f} B", f"{other / mine:.2f}×", goal)
    yield _scoring(model, their_model)


def _scoring(model: ps.NgramModel, their_model: Any) -> Row:
    seen_and_new = np.concatenate([_corpus(10_000, 1), _corpus(10_000, 3)])
    sentences = [" ".join(words) for words in _names()[seen_and_new[:, 1:-1]].tolist()]
    (ours, totals), (theirs, scores) = raced(
        lambda: ps.infer_many(model, sentences, threads=1).log_totals, lambda: list(map(their_model.score, sentences))
    )
    agree(np.asarray(totals) / math.log(10), scores, 1e-5)
    return versus("Scoring a sentence of 20 words with it", ours, "KenLM", theirs, 0.5, per=len(sentences))
