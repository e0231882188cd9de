"""The files that name a network's columns: vocab.json, tokens.txt and symbol tables."""

from __future__ import annotations

import json
import re
from typing import Any

from grammars.errors import listed
from grammars.text.source import Source, suffix_of
from grammars.vocabulary import as_text
from grammars.weights import in_id_order

_JSON = re.compile(r'\s*(\{\s*"|\[\s*")')
_NAME_AND_ID = re.compile(r"(.*?)[ \t]([0-9]{1,18})[ \t]*")
_ID_AND_NAME = re.compile(r"([0-9]{1,18})[ \t](.+)")
_PIECE_AND_SCORE = re.compile(r"(.+)\t(?:-[0-9.e+-]+|0)")


def json_in(source: Source) -> Any:
    """What the file holds, or None if it is not JSON."""
    text = source.text_as_written
    if not text.strip():
        raise source.error("the file names no symbols")
    if suffix_of(source.name) != ".json" and not _JSON.match(text):
        return None
    try:
        return json.loads(text) or ()
    except (ValueError, RecursionError) as error:
        if suffix_of(source.name) != ".json" and text.split()[0] in ("{", "["):  # a list that begins with signs
            return None
        raise source.error(f"the JSON is malformed ({error})") from None


def labels_in(source: Source, document: Any) -> list[str]:
    """The names in column order: from the `document` that `json_in` gave, lines of "name id", or one name a line.

    Accents are composed, unless two names differ only in the form of theirs.
    """
    names = _from_lines(source) if document is None else _from_json(source, document)
    if not names:
        raise source.error("the file names no symbols")
    if source.text_as_written.isascii():
        return names
    composed = list(map(as_text, names))
    return composed if len(set(composed)) == len(set(names)) else names


def _from_json(source: Source, labels: Any) -> list[str]:
    if not labels:
        return []
    if isinstance(labels, dict) and isinstance(labels.get("labels"), list):  # pyctcdecode's alphabet.json
        labels = labels["labels"]
    elif isinstance(labels, dict) and isinstance(labels.get("id2label"), dict):  # a classifier's config.json
        labels = labels["id2label"]
    elif isinstance(labels, dict) and all(isinstance(value, dict) for value in labels.values()):
        first, *others = labels.values()
        if any(other != first for other in others):
            raise source.error(f"it has a vocabulary for each of {listed(labels)}; give one of them as a dict")
        labels = first
    if isinstance(labels, list) and all(isinstance(name, str) for name in labels):
        return labels
    if isinstance(labels, dict) and all(type(value) is int for value in labels.values()):
        return [str(name) for name in in_id_order(labels, "the vocabulary")]
    if isinstance(labels, dict) and all(re.fullmatch("[0-9]{1,18}", key) for key in labels):
        return [str(name) for name in in_id_order({int(k): str(v) for k, v in labels.items()}, "the vocabulary")]
    raise source.error('expected a list of names, or names with their columns as in {"a": 0, "b": 1}')


def _from_lines(source: Source) -> list[str]:
    """A name may be a space, or begin with #, so a line is a comment only in a file that gives ids."""
    text = source.text_as_written
    lines = text.strip("\n").split("\n")
    filled = [line for line in lines if line.strip()]
    rows = [line for line in filled if not line.startswith("# ") or _NAME_AND_ID.fullmatch(line)]
    if len(rows) > 1 and all(pieces := [_PIECE_AND_SCORE.fullmatch(line) for line in rows]):  # SentencePiece
        return [piece[1] for piece in pieces if piece]
    for pattern, name, label in (_NAME_AND_ID, 1, 2), (_ID_AND_NAME, 2, 1):
        found = [match for line in rows if (match := pattern.fullmatch(line))]
        if found and len(found) == len(rows):
            table = {int(match[label]): match[name].strip(" \t") or " " for match in found}
            if len(table) < len(found):
                raise source.error("two names have one id; if those numbers are counts, list the names alone")
            # Numbers that have gaps and no 0 are as likely to be counts.
            return [str(name) for name in in_id_order(table, None if 0 in table else "the table")]
        if 2 * len(found) > len(rows):
            bad = next(line for line in rows if not pattern.fullmatch(line))
            raise source.error(f"expected a name and its id, not {bad[:60]!r}", text.split("\n").index(bad) + 1)
    names = [line.strip(" \t") or " " for line in lines if line]
    if "" in lines:
        number = text.split("\n").index("") + 1
        raise source.error("an empty line may or may not stand for a column; remove it, or write its name", number)
    return names
