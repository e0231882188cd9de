"""A vocabulary and its convention, as a tokenizer states them. No tokenizer's library is needed to read its JSON."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

from grammars.errors import PathsumError
from grammars.spelling.guessing import guessed, looks_like_mark
from grammars.spelling.schemes import (
    AFFIXES,
    BYTE_LEVEL,
    END_OF_WORD,
    LETTERS,
    PHONES,
    SENTENCEPIECE,
    WORDPIECE,
    Convention,
)
from grammars.weights import in_id_order

Document = dict[str, Any]


class Stated(NamedTuple):
    """`pad` is the tokenizer's padding, which Transformers uses as CTC's blank."""

    names: tuple[Any, ...]
    convention: Convention
    pad: str | None = None


def tokenizer_in(given: Any) -> Any:
    """The tokenizer that it is, or that a processor or one of NeMo's wrappers holds. None for anything else."""
    for candidate in given, getattr(given, "tokenizer", None):
        if hasattr(candidate, "get_vocab") or hasattr(candidate, "id_to_piece"):
            return candidate
    return None


def size_of(tokenizer: Any) -> int:
    """Its number of tokens, without listing them where that can be avoided."""
    if hasattr(tokenizer, "get_vocab_size"):
        return tokenizer.get_vocab_size()
    return len(tokenizer) if hasattr(tokenizer, "__len__") else len(tokenizer.get_vocab())


def stated_by(tokenizer: Any) -> Stated:
    """It is one of Transformers, of the tokenizers library or of SentencePiece."""
    if hasattr(tokenizer, "id_to_piece"):
        return _of_sentencepiece(tokenizer)
    if hasattr(tokenizer, "to_str"):
        return stated_in(json.loads(tokenizer.to_str()))
    if hasattr(tokenizer, "backend_tokenizer"):
        return _of_fast_tokenizer(tokenizer)
    return _of_python_tokenizer(tokenizer)


def _of_sentencepiece(processor: Any) -> Stated:
    ids = range(processor.get_piece_size())
    names = tuple(map(processor.id_to_piece, ids))
    unknown = processor.unk_id()
    marks = [names[number] for number in ids if processor.is_control(number) or number == unknown]
    convention = Convention(
        scheme=SENTENCEPIECE,
        affix=AFFIXES[SENTENCEPIECE],
        marks=frozenset(marks),
        has_byte_fallback=any(map(processor.is_byte, ids)),
        marks_first_word=processor.encode("a", out_type=str)[0].startswith(AFFIXES[SENTENCEPIECE]),
        shown_marks=((names[unknown], processor.decode([unknown])),),
    )
    return Stated(names, convention, names[processor.pad_id()] if processor.pad_id() >= 0 else None)


def _of_fast_tokenizer(tokenizer: Any) -> Stated:
    document = json.loads(tokenizer.backend_tokenizer.to_str())
    names, convention, _ = stated_in(document)
    # Transformers does not tidy the text of a BPE model, whatever the flag says.
    tidies = bool(getattr(tokenizer, "clean_up_tokenization_spaces", False)) and document["model"]["type"] != "BPE"
    return Stated(names, convention._replace(tidies_text=tidies), _special(tokenizer, "pad_token"))


def _of_python_tokenizer(tokenizer: Any) -> Stated:
    """Such as wav2vec2's. It tells its marks and its separator, and its names must show any other scheme."""
    names = in_id_order(tokenizer.get_vocab(), "the tokenizer")
    separator = _special(tokenizer, "word_delimiter_token")
    marks = set(map(str, getattr(tokenizer, "all_special_tokens", ()))) - {separator}
    marks.update(filter(looks_like_mark, map(str, names)))
    scheme = None
    if hasattr(tokenizer, "phone_delimiter_token"):
        scheme = PHONES
    elif separator in names:
        scheme = LETTERS
    convention = guessed(names, scheme, marks)
    if separator is not None and separator in names:
        is_lowered = bool(getattr(tokenizer, "do_lower_case", False))
        convention = convention._replace(separators=(separator,), is_lowered=is_lowered)
    return Stated(names, convention, _special(tokenizer, "pad_token"))


def _special(tokenizer: Any, role: str) -> str | None:
    token = getattr(tokenizer, role, None)
    return None if token is None else str(token)


# A tokenizer.json.


def is_tokenizer_document(document: object) -> bool:
    return isinstance(document, dict) and isinstance(document.get("model"), dict) and "vocab" in document["model"]


def stated_in(document: Document) -> Stated:
    try:
        names = _names_in(document)
        settings = [*_steps(document.get("decoder")), document.get("padding") or {}]  # a CTC decoder has one too
        pad = next((setting["pad_token"] for setting in settings if "pad_token" in setting), None)
        return Stated(names, _convention_in(document, names), pad if isinstance(pad, str) else None)
    except PathsumError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError, RecursionError) as error:
        raise PathsumError(f"the tokenizer's JSON is not laid out as a tokenizer.json is ({error!r:.80})") from None


def _names_in(document: Document) -> tuple[Any, ...]:
    vocab = document["model"]["vocab"]
    if isinstance(vocab, list):  # a unigram model's pieces, each with its score
        vocab = {piece: number for number, (piece, _) in enumerate(vocab)}
    ids = vocab | {token["content"]: token["id"] for token in document.get("added_tokens") or ()}
    if not all(isinstance(name, str) and type(number) is int for name, number in ids.items()):
        raise TypeError("each token must be text, with a whole number as its id")
    names = in_id_order(ids, "the tokenizer")
    if not names or ids[names[0]] != 0:
        raise PathsumError("the tokenizer has no token with the id 0")
    return names


def _convention_in(document: Document, names: tuple[str, ...]) -> Convention:
    model = document["model"]
    decoders = {step["type"]: step for step in _steps(document.get("decoder"))}
    splitters = {step["type"]: step for step in _steps(document.get("pre_tokenizer"))}
    marks = {token["content"] for token in document.get("added_tokens") or () if token.get("special")}
    marks.add(model.get("unk_token") if model.get("unk_id") is None else names[model["unk_id"]])
    has_byte_fallback = bool(model.get("byte_fallback")) or "ByteFallback" in decoders
    known = Convention("", marks=frozenset(marks.intersection(names)), has_byte_fallback=has_byte_fallback)

    if "ByteLevel" in decoders or "ByteLevel" in splitters:
        marks_first = bool(splitters.get("ByteLevel", {}).get("add_prefix_space"))
        return known._replace(scheme=BYTE_LEVEL, affix=AFFIXES[BYTE_LEVEL], marks_first_word=marks_first)
    if metaspace := decoders.get("Metaspace") or splitters.get("Metaspace"):
        marks_first = metaspace.get("prepend_scheme") != "never" and metaspace.get("add_prefix_space") is not False
        return known._replace(scheme=SENTENCEPIECE, affix=_text(metaspace["replacement"]), marks_first_word=marks_first)
    if decoders.get("Replace", {}).get("content") == " ":  # as in Llama's
        affix = _text(decoders["Replace"]["pattern"]["String"])
        return known._replace(scheme=SENTENCEPIECE, affix=affix, marks_first_word="Strip" in decoders)
    if suffix := decoders.get("BPEDecoder", {}).get("suffix") or model.get("end_of_word_suffix"):
        return known._replace(scheme=END_OF_WORD, affix=_text(suffix))
    if prefix := decoders.get("WordPiece", {}).get("prefix") or model.get("continuing_subword_prefix"):
        tidies = bool(decoders.get("WordPiece", {}).get("cleanup"))
        return known._replace(scheme=WORDPIECE, affix=_text(prefix), tidies_pieces=tidies)
    if ctc := decoders.get("CTC"):
        separator, pad = _text(ctc["word_delimiter_token"]), _text(ctc["pad_token"])
        return known._replace(scheme=LETTERS, separators=(separator,), marks=known.marks | {pad})
    return guessed(names, marks=known.marks)


def _steps(stage: Document | None) -> Iterator[Document]:
    """A stage of a tokenizer is one step, or a sequence of them."""
    if stage is None:
        return
    if stage["type"] != "Sequence":
        yield stage
        return
    for step in stage.get("decoders") or stage.get("pretokenizers") or ():
        yield from _steps(step)


def _text(value: object) -> str:
    if not isinstance(value, str) or not value:
        raise TypeError(f"expected some text, not {value!r}")
    return value
