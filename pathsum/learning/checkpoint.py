"""The state of a training run, and the file from which it goes on."""

from __future__ import annotations

import hashlib
import io
import json
import os
import zipfile
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from grammars.errors import FormatError, PathsumError
from grammars.frames import Frames
from grammars.lattice import Lattice
from grammars.text.source import write
from grammars.weights import Array
from pathsum.learning.cascades import Cascade
from pathsum.learning.corpus import Corpus

FORMAT, VERSION = "pathsum checkpoint", 1


@dataclass
class Run:
    """The progress from one start. `held_out_skipped` is as of its first iteration."""

    weights: Array
    start: int = 0
    log_likelihoods: list[float] = field(default_factory=list)
    held_out_log_likelihoods: list[float] = field(default_factory=list)
    skipped: int = 0
    first_skipped: int | None = None
    held_out_skipped: int = 0
    converged: bool = False


class Checkpoint:
    """A NumPy .npz of weights with a JSON header. `identity` has whatever must be the same for the run to go on."""

    def __init__(self, path: Any, identity: dict[str, Any]) -> None:
        if not isinstance(path, str | os.PathLike) or path == "-" or os.fspath(path).lower().endswith(".gz"):
            raise PathsumError(f"checkpoint must be the name of a plain file, not {path!r}")
        self.path = os.path.expanduser(path)
        self.identity = identity
        if not os.path.isdir(os.path.dirname(self.path) or "."):
            raise PathsumError(f"cannot write {self.path}: its directory does not exist")

    def save(self, seed: int, runs: list[Run]) -> None:
        header = {"format": FORMAT, "version": VERSION, "identity": self.identity, "seed": seed}
        header["runs"] = [{name: value for name, value in vars(run).items() if name != "weights"} for run in runs]
        content = io.BytesIO()
        np.savez(content, header=np.bytes_(json.dumps(header)), weights=np.stack([run.weights for run in runs]))
        write(self.path, content.getvalue())

    def load(self) -> tuple[int, list[Run]] | None:
        """The seed, and the best earlier run, if any, followed by the current one. None if there is no file yet."""
        if not os.path.exists(self.path):
            return None
        try:
            with zipfile.ZipFile(self.path) as archive:
                text = np.load(io.BytesIO(archive.read("header.npy")))
                weights = np.load(io.BytesIO(archive.read("weights.npy")))
            header = json.loads(text.item())
            if (header["format"], header["version"]) != (FORMAT, VERSION):
                found = f"this is version {header['version']} of the checkpoint format"
                raise FormatError(f"{found}, and this pathsum reads version {VERSION}", self.path)
            self._check(header["identity"])
            return header["seed"], [Run(row, **run) for row, run in zip(weights, header["runs"], strict=True)]
        except PathsumError:
            raise
        except OSError as error:
            raise PathsumError(f"cannot read {self.path}: {error.strerror or error}") from None
        except (zipfile.BadZipFile, KeyError, ValueError, TypeError, EOFError, NotImplementedError):
            raise FormatError("not a checkpoint, or a damaged one; delete it or name another", self.path) from None

    def _check(self, saved: dict[str, Any]) -> None:
        for name, value in self.identity.items():
            saved_value = saved.get(name)  # an option that a file lacks was not given
            if saved_value != value:
                other = f"another {name}" if isinstance(saved_value, str) else f"{name}={saved_value}"
                raise PathsumError(
                    f"the checkpoint {self.path} was written for {other}; delete it to start again, or name another"
                )


def model_digest(model: Any) -> str:
    """A hash of the model's structure and weights. Saved checkpoints hold it, so it must never change."""
    if isinstance(model, Cascade):
        return hashlib.sha256(" ".join(map(model_digest, model.stages)).encode()).hexdigest()
    if model.backs_off:
        arrays = (
            model.source,
            model.label,
            model.target,
            model.backoff,
            model.log_backoff,
            model.parameters().log_weights,
        )
        return hashlib.sha256(repr(model.symbols).encode() + np.concatenate(arrays, dtype="<f8").tobytes()).hexdigest()
    digest = hashlib.sha256(repr((model.parameter_names(), model.vocabulary.unknown)).encode())
    digest.update(model.stored_weights().astype("<f8").tobytes() + model.parameters().row.astype("<i8").tobytes())
    digest.update(repr([getattr(model, name, None) for name in ("labels", "tags")]).encode())
    start_symbol = getattr(model, "start", None) if hasattr(model, "rules") else None
    digest.update(repr(start_symbol).encode())
    return digest.hexdigest()


def corpus_digest(corpus: Corpus) -> str:
    """A hash of the corpus as the model sees it. It must never change, either.

    Hashing a pickle would not do, for its bytes also depend on which equal strings are one object.
    """
    digest = hashlib.sha256()
    for strings, others in corpus.values():
        arrays = []
        if strings:
            arrays += [strings.weights, strings.bounds, strings.words[strings.rows], strings.tags[strings.rows]]
        for _, given, *rest in others:
            if isinstance(given, Lattice):
                arrays += [given.source, given.label, given.target, given.log_weight, given.log_stop]
                given = given.symbols, given.start_node
            elif isinstance(given, Frames):
                arrays.append(given.log_probs)
                given = given.symbols, given.blank_column
            digest.update(repr((given, rest)).encode())
        for array in arrays:
            digest.update(array.astype("<f8").tobytes())
    return digest.hexdigest()
