"""Units against the tokenizers that they are made from.

Each sample has the settings of a public tokenizer (GPT-2, XLM-R, T5 or BERT), the few pieces that it used for some
sentences of ours, and the text that it decoded from them.
"""

import io
import json
import random
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from spoken import gathered, network_output

import pathsum as ps

SAMPLES = sorted((Path(__file__).parents[2] / "samples" / "tokenizers").glob("*.json"))
TEXT = "the cat sat on a mat fossil don't wi-fi café naïve Søren 他们 上海 ### Is it , . ?"
WORDS = TEXT.split()
UNSEEN = ["Žofie", "明天", "😀", "zebra"]


def sentences(words, count):
    generator = random.Random(0)
    return [" ".join(generator.choices(words, k=6)) for _ in range(count)]


@pytest.mark.parametrize("has_only_names", [False, True])
@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: path.stem)
def test_the_samples_decode_and_spell_as_their_tokenizers_did(path, has_only_names):
    sample = json.loads(path.read_text("utf-8"))
    units = ps.Units(list(ps.Units(path))) if has_only_names else ps.Units(path)
    assert [units.text(ids) for ids, _ in sample["decodings"]] == [text for _, text in sample["decodings"]]
    lexicon = ps.lexicon(list(sample["spellings"]), units)
    for word, ids in sample["spellings"].items():
        assert ps.infer(lexicon, [units[column] for column in ids]).best().output == (word,)


def trained(kind):
    tokenizers = pytest.importorskip("tokenizers")
    options = {"vocab_size": 300 if kind == "ByteLevelBPETokenizer" else 70, "show_progress": False}
    if kind == "SentencePieceUnigramTokenizer":
        options |= {"unk_token": "<unk>", "special_tokens": ["<unk>"]}
    tokenizer = getattr(tokenizers, kind)()
    tokenizer.train_from_iterator(sentences(WORDS, 200), **options)
    return tokenizers.Tokenizer.from_str(tokenizer.to_str())


@pytest.mark.parametrize(
    ("kind", "scheme"),
    [
        ("ByteLevelBPETokenizer", "byte-level"),
        ("SentencePieceBPETokenizer", "sentencepiece"),
        ("SentencePieceUnigramTokenizer", "sentencepiece"),
        ("BertWordPieceTokenizer", "wordpiece"),
        ("CharBPETokenizer", "end-of-word"),
    ],
)
def test_a_tokenizer_that_was_just_trained(kind, scheme):
    tokenizer = trained(kind)
    units = ps.Units(tokenizer)
    assert units.scheme == scheme == ps.Units(tokenizer.get_vocab()).scheme
    for sentence in sentences(WORDS + UNSEEN, 200):
        ids = tokenizer.encode(sentence).ids
        assert units.text(ids) == tokenizer.decode(ids)
    lexicon = ps.lexicon(WORDS, tokenizer)
    for sentence in sentences(WORDS, 10):
        post = ps.infer(lexicon, tokenizer.encode(sentence).tokens)
        assert post.prob(ps.string(sentence.split(), on="output")) > 0


@pytest.mark.parametrize("byte_fallback", [True, False])
@pytest.mark.parametrize("add_dummy_prefix", [True, False])
def test_sentencepiece_and_its_model_file(byte_fallback, add_dummy_prefix, tmp_path):
    sentencepiece = pytest.importorskip("sentencepiece")
    with open(tmp_path / "pieces.model", "wb") as file:
        sentencepiece.SentencePieceTrainer.train(
            sentence_iterator=iter(sentences(WORDS, 200)),
            model_writer=file,
            vocab_size=48 + 256 * byte_fallback,
            byte_fallback=byte_fallback,
            add_dummy_prefix=add_dummy_prefix,
            minloglevel=2,
            num_threads=1,
        )
    processor = sentencepiece.SentencePieceProcessor(model_file=str(tmp_path / "pieces.model"))
    units = ps.Units(processor)
    assert units == ps.Units(tmp_path / "pieces.model")
    for sentence in sentences(WORDS + UNSEEN, 200):
        assert units.text(processor.encode(sentence)) == processor.decode(processor.encode(sentence))

    words = ["café", "上海", *(UNSEEN if byte_fallback else ())]
    said = [units[column] for column in processor.encode(" ".join(words))]
    frames = ps.Frames(network_output(said, units, len(units), sure=0.99999), processor)
    assert ps.infer(ps.lexicon(words, frames), frames, beam=8).best().output == tuple(words)
    assert min(word.confidence for word in ps.align(frames, words)) > 0.99


def test_transformers_tells_its_own_separator_blank_and_case(tmp_path):
    transformers = pytest.importorskip("transformers")
    names = ["A", "T", "_", "|", "?", "~"]
    (tmp_path / "vocab.json").write_text(json.dumps({name: column for column, name in enumerate(names)}))
    tokenizer = transformers.Wav2Vec2CTCTokenizer(
        str(tmp_path / "vocab.json"), word_delimiter_token="_", pad_token="~", unk_token="?", do_lower_case=True
    )
    processor = transformers.Wav2Vec2Processor(transformers.Wav2Vec2FeatureExtractor(), tokenizer)
    matrix = network_output("AT_A|T", names, "~")
    for symbols in tokenizer, processor:
        frames = ps.Frames(matrix, symbols)
        assert (frames.symbols, frames.blank) == (tuple(names), "~")
        assert frames.best_text() == tokenizer.decode(matrix.argmax(axis=1)) == "at a|t"
        assert gathered(frames) == ("at", "a|t")


@pytest.mark.parametrize("tidies", [True, False])
def test_transformers_tells_whether_it_tidies_spaces(tidies):
    transformers = pytest.importorskip("transformers")
    tokenizer = transformers.PreTrainedTokenizerFast(
        tokenizer_object=trained("SentencePieceUnigramTokenizer"), clean_up_tokenization_spaces=tidies
    )
    ids = tokenizer("Is it a cat , the cat ?").input_ids
    assert ps.Units(tokenizer).text(ids) == tokenizer.decode(ids)
    assert tokenizer.decode(ids).endswith("cat?") == tidies


def test_a_ctc_decoder_names_the_separator_and_the_blank():
    decoder = {"type": "CTC", "pad_token": "~", "word_delimiter_token": "_"}
    units = ps.Units(io.StringIO(json.dumps({"decoder": decoder, "model": {"vocab": {"a": 0, "_": 1, "~": 2}}})))
    assert (units.blank, units.text([0, 2, 1, 0])) == ("~", "a a")


def test_a_damaged_model_file_is_named(tmp_path):
    pytest.importorskip("sentencepiece")
    (tmp_path / "pieces.model").write_bytes(b"\x0a\xff\xff")
    with pytest.raises(ps.FormatError, match="pieces.model: this is no SentencePiece model"):
        ps.Units(tmp_path / "pieces.model")


def places_in(value):
    """Each (container, key) in a document, with only the first few entries of a long one."""
    keys = list(value) if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ()
    for key in keys[:8]:
        yield value, key
        yield from places_in(value[key])


@given(st.sampled_from(SAMPLES), st.data())
def test_a_damaged_tokenizer_json_is_read_or_refused(path, drawn):
    document = json.loads(path.read_text("utf-8"))
    del document["decodings"], document["spellings"]
    for _ in range(2):
        container, key = drawn.draw(st.sampled_from(list(places_in(document))))
        container[key] = drawn.draw(st.sampled_from([None, 7, -1, 10**6, 0.5, "", "x", True, [], [3], {}]))
    try:
        units = ps.Units(io.StringIO(json.dumps(document)))
    except ps.FormatError:
        return
    assert isinstance(units.text(range(len(units))), str) and units.can_spell("the") in (True, False)
