"""Whatever users give as a network's symbols, as names with their convention."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from typing import Any

from grammars.errors import FormatError, PathsumError, required
from grammars.spelling.guessing import guessed
from grammars.spelling.tokenizers import Stated, is_tokenizer_document, stated_by, stated_in
from grammars.text.labels import json_in, labels_in
from grammars.text.source import Source, suffix_of
from grammars.weights import in_id_order, named

_FILE_NAME = re.compile(r".+\.(json|txt|model|vocab|syms|gz)", re.IGNORECASE)


def is_file(symbols: object, width: int | None = None) -> bool:
    """A str is a file's name, unless it is the symbols themselves, one character for each of `width` columns."""
    if not isinstance(symbols, str):
        return isinstance(symbols, os.PathLike) or hasattr(symbols, "readline")
    path = os.path.expanduser(symbols)
    if os.path.isfile(path) or os.path.isfile(file_in(path)):
        return True
    if width is not None:
        return len(symbols) != width
    return _FILE_NAME.fullmatch(symbols) is not None or ("/" in symbols and len(set(symbols)) < len(symbols))


def file_in(path: Any) -> Any:
    """The vocabulary of a tokenizer that was saved in this folder. Anything else is returned as it came."""
    if not isinstance(path, str | os.PathLike) or not os.path.isdir(folder := os.path.expanduser(path)):
        return path
    files = (os.path.join(folder, name) for name in ("tokenizer.json", "vocab.json"))
    return next(filter(os.path.isfile, files), path)


def stated_in_file(source: Source) -> Stated:
    """It is a tokenizer.json, a SentencePiece model, or any file that lists the names."""
    try:
        if suffix_of(source.name) == ".model":
            return stated_by(_sentencepiece(source))
        if is_tokenizer_document(document := json_in(source)):
            return stated_in(document)
        return stated_by_names(labels_in(source, document))
    except FormatError:
        raise
    except PathsumError as error:
        raise source.error(str(error)) from None


def _sentencepiece(source: Source) -> Any:
    processor = required("sentencepiece").SentencePieceProcessor()
    try:
        processor.LoadFromSerializedProto(source.data)
    except (RuntimeError, OSError, ValueError):
        raise source.error("this is no SentencePiece model, or it is damaged") from None
    return processor


def stated_by_names(symbols: Any) -> Stated:
    """They are a list, or a dict between names and columns."""
    if not isinstance(symbols, Iterable):
        raise PathsumError(
            f"symbols must be the units, such as frames.symbols, a file or a tokenizer, not a {type(symbols).__name__}"
        )
    given = in_id_order(symbols, "symbols")
    names = named(given, len(given), "symbols")
    return Stated(names, guessed(names))
