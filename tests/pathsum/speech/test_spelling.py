"""Lexicons and transcripts in the units of each scheme, against every string of units."""

import math
import re
from collections import Counter
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from spoken import alignments, gathered, random_frames, saying, unigrams

import pathsum as ps
from pathsum.evaluation import word_error_rate
from pathsum.speech.greedy import best_words

pytestmark = pytest.mark.filterwarnings("error::pathsum.PathsumWarning")


def latin(text):
    return text.encode("latin-1").decode(errors="replace")


# Each scheme's units; the text of a string of them, as its tokenizer has it; and the strings that it can begin and end.
SCHEMES = {
    "letters": ("| a b é", lambda said: "".join(said).replace("|", " "), ".*"),
    "sentencepiece": ("▁a ▁ a b ▁ab é", lambda said: "".join(said).replace("▁", " "), "▁.*"),
    "without a lone mark": ("▁a ▁b b é", lambda said: "".join(said).replace("▁", " "), "▁.*"),
    "byte fallback": (
        "▁a ▁ b <0xC3> <0xA9>",
        lambda said: latin("".join(said).replace("▁", " ").replace("<0xC3>", "Ã").replace("<0xA9>", "©")),
        "▁.*",
    ),
    "byte-level": ("Ġa Ġ a b Ã ©", lambda said: latin("".join(said).replace("Ġ", " ")), ".*"),
    "wordpiece": ("a ab b ##b ##é", lambda said: (" " + " ".join(said)).replace(" ##", ""), "[^#].*"),
    "subword-nmt": ("a a@@ b ab é", lambda said: (" ".join(said) + " ").replace("@@ ", ""), ".*[^@]"),
    "end-of-word": ("a a</w> b</w> ab</w> é</w>", lambda said: "".join(said).replace("</w>", " "), ".*>"),
}
WORDS = ["a", "b", "ab", "aé"]


def readings(lexicon, said):
    post = ps.infer(lexicon, list(said))
    found = Counter()
    for path in post.ranked() if post.total else ():
        found[path.output] += math.exp(path.log_weight)
    return dict(found)


def strings_of(units, longest=3):
    return [said for length in range(1, longest + 1) for said in product(units, repeat=length)]


@pytest.mark.parametrize("unknown", [None, 0.25])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_each_string_of_units_has_one_path_for_the_words_that_it_spells(scheme, unknown):
    units, text_of, whole = SCHEMES[scheme]
    lexicon = ps.lexicon(WORDS, units.split(), unknown)
    for said in strings_of(units.split()):
        words = tuple(text_of(said).split())
        weight = math.prod(1 if word in WORDS else unknown or 0 for word in words)
        wanted = {words: pytest.approx(weight)} if weight and re.fullmatch(whole, "".join(said)) else {}
        found = readings(lexicon, said)
        assert {tuple(re.sub("<0x..>", "\ufffd", word) for word in key): found[key] for key in found} == wanted, said


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_lexicon_with_no_words_gathers_any_string_as_the_best_path_does(scheme):
    units, text_of, _ = SCHEMES[scheme]
    units = ["<blk>", *units.split()]
    lexicon = ps.lexicon([], units, unknown=1)
    for said in strings_of(units[1:]):
        ((words, weight),) = readings(lexicon, said).items()
        assert weight == 1 and [re.sub("<0x..>", "\ufffd", word) for word in words] == text_of(said).split()
        assert tuple(word.word for word in best_words(saying(said, units))) == words


@pytest.mark.parametrize("scheme", SCHEMES)
def test_totals_strings_and_events_over_frames(scheme):
    units, text_of, whole = SCHEMES[scheme]
    frames = random_frames(1, 4, ["_", *units.split()])
    weights = Counter()
    for _, said, weight in alignments(frames):
        if not said or re.fullmatch(whole, "".join(said)):
            words = tuple(text_of(said).split())
            weights[words] += weight * 0.5 ** sum(word != "a" for word in words)
    post = ps.infer(ps.lexicon(["a"], frames, unknown=0.5), frames)
    assert post.total == pytest.approx(sum(weights.values()))
    assert post.prob(ps.string(["aé"])) == pytest.approx(weights["aé",] / post.total) and weights["aé",] > 0
    for reading in post.nbest_strings(5):
        assert post.prob(ps.string(list(reading.symbols))) == pytest.approx(reading.prob)


def segmentations(chunk, words):
    """Every way to cut a run with no boundary in it, where a cut needs a Chinese character on one side."""
    if not chunk:
        yield ()
    for word in words:
        rest = chunk[len(word) :]
        if chunk.startswith(word) and (not rest or not (word[-1] + rest[0]).isascii()):
            yield from ((word, *more) for more in segmentations(rest, words))


@pytest.mark.parametrize("units", ["| 他 们 a b", "▁ ▁a ▁他 他 们 b a"])
def test_chinese_words_need_no_boundary_and_the_english_among_them_do(units):
    words = ["他", "他们", "们", "a", "ab", "b"]
    lexicon = ps.lexicon(words, units.split())
    for said in strings_of(units.split()):
        chunks = re.split("[|▁]", "".join(said))
        ways = [sum(cuts, ()) for cuts in product(*(segmentations(chunk, words) for chunk in chunks))]
        lacks_first_mark = "▁" in units and said[0].isascii()
        assert readings(lexicon, said) == ({} if lacks_first_mark else dict.fromkeys(ways, 1)), said


def test_chinese_is_decoded_and_aligned_though_its_bar_is_never_said(tmp_path):
    frames = saying("他们明天来上海", ["<pad>", "<unk>", "|", *"他们明天来上海"])
    lm = unigrams(tmp_path, dict.fromkeys(["他们", "明天", "上海"], -0.8))
    words = ps.infer([ps.lexicon(lm, frames.symbols, unknown=0.5), lm], frames).words()
    assert [(word.word, word.begin) for word in words] == [("他们", 0.04), ("明天", 0.16), ("来", 0.28), ("上海", 0.34)]
    assert [round(word.begin / 0.02) for word in ps.align(frames, list("他们明天来上海"))] == list(range(2, 21, 3))
    exactly = ps.Frames(frames.log_probs[2::3], frames.units)
    assert [word.word for word in ps.align(exactly, "他们， 明天——来 上海。")] == ["他们，", "明天——来", "上海。"]


def test_unknown_chinese_characters_are_words_by_themselves():
    lexicon = ps.lexicon(["他们"], "他们来a|", unknown=0.5)
    assert readings(lexicon, "来来aa他们") == {
        ("来", "来", "aa", "他们"): pytest.approx(0.5**3),
        ("来", "来", "aa", "他", "们"): pytest.approx(0.5**5),
    }
    assert gathered(saying("他们", ["<blank>", *"他们"])) == ("他", "们")


def test_real_chinese_ocr_gains_from_a_word_model(data):
    folder = data / "frames" / "ocr-chinese"
    lines = list(ps.read_frames(folder / "frames.npz", folder / "units.json"))
    written = dict(map(str.split, (folder / "transcripts.txt").read_text("utf-8").splitlines()))
    references = [list(written[frames.name]) for frames in lines]
    lm = ps.load(data / "lm" / "jieba" / "unigrams.arpa.gz")
    with pytest.warns(ps.PathsumWarning, match="cannot spell 4,737"):
        cascade = [ps.lexicon(lm, lines[0].units), lm.scaled(0.3)]
    guesses = [list("".join(ps.infer(cascade, frames, beam=5).best().output)) for frames in lines]
    assert word_error_rate(references, [list(frames.best_text()) for frames in lines]) == pytest.approx(0.163, abs=1e-3)
    assert word_error_rate(references, guesses) < 0.151


@pytest.mark.parametrize(
    ("word", "units", "said"),
    [
        ("Bob", "|boÉ", "bob"),
        ("École", "|écolE", "écolE"),
        ("Straße", "|STRAE", "STRASSE"),
        ("ΟΔΟΣ", "|οδσς", "οδος"),
        ("café", "|CAFE", "CAFE"),
        ("cafe\u0301", "|caféE", "café"),
        ("café", "|cafe\u0301", "cafe\u0301"),
        ("café", "|cafeé\u0301", "cafe\u0301"),
        ("café", ["▁caf", "e", "\u0301", "▁e\u0301"], ["▁caf", "e", "\u0301"]),
        ("\u095b\u0930", "|\u095b\u091c\u0930", "\u095b\u0930"),
        ("한", "|\u1112\u1161\u11ab", "\u1112\u1161\u11ab"),
        ("ﬁn", "|fin", "fin"),
        ("it’s", "|its'", "it's"),
        ("it's", "|its’", "it’s"),
        ("it's", "|its'’", "it’s"),
        ("it's", "|its", "its"),
        ("[noise]", ["|", *"noise", "[noise]"], ["[noise]"]),
        ("[NOISE]", ["|", *"noise", "[NOISE]"], ["[NOISE]"]),
        ("卡拉OK吧", ["▁OK", *"卡拉吧"], ["卡", "拉", "▁OK", "吧"]),
        ("卡拉OK吧", "|OK卡拉吧", "卡拉OK|吧"),
        ("U.S.", "|us", "us"),
        ("wi-fi", "|WIF", "WI|FI"),
        ("wi-fi", "|WIF", "WI||FI"),
        ("wi‑fi", "|WIF-", "WI-FI"),
        ("wi-fi", "WIF", "WIFI"),
        ("wi-fi", ["▁wi", "▁f", "i"], ["▁wi", "▁f", "i"]),
        ("and/or", "|andor", "and|or"),
        ("don't", ["don", "'", "t", "##t"], ["don", "'", "t"]),
        ("THE", ["▁the", "▁The", "▁T", "H", "E"], ["▁The"]),
        ("Café", ["▁c", "af", "e", "<0xC3>", "<0xA9>"], ["▁c", "af", "<0xC3>", "<0xA9>"]),
    ],
)
def test_a_lexicon_and_a_transcript_spell_a_word_in_one_way(word, units, said):
    frames = saying(said, ["<blk>", *units])
    assert readings(ps.lexicon([word], frames), said) == {(word,): 1}
    (aligned,) = ps.align(frames, word)
    assert (aligned.word, aligned.begin) == (word, 0.04) and aligned.confidence > 0.95


def test_case_counts_where_the_words_and_the_units_both_have_it():
    assert readings(ps.lexicon(["US", "us"], "|USus"), "us|US") == {("us", "US"): 1}
    (right, wrong) = ps.align(saying("US|US", ["<blk>", *"|USus"]), "US us")
    assert right.confidence > 0.95 and wrong.confidence < 0.01


def test_a_lower_case_word_may_begin_a_sentence_whatever_else_is_listed():
    lexicon = ps.lexicon(["the", "Te"], "|THEthe")
    assert readings(lexicon, "The|THE|Te") == {("the", "the", "Te"): 1} and not readings(lexicon, "te")


def test_a_hyphen_that_may_yet_be_the_blank_need_not_be_said():
    lexicon = ps.lexicon(["x-ray"], "-xray")
    assert readings(lexicon, "x-ray") == readings(lexicon, "xray") == {("x-ray",): 1}


def test_a_blank_named_with_a_hyphen_spells_no_hyphen():
    frames = saying("X|RAY", ["-", *"|ARXY"])
    assert ps.infer(ps.lexicon(["x-ray"], frames.symbols), frames).best().output == ("x-ray",)
    assert [(word.word, word.begin, word.end) for word in ps.align(frames, "x-ray")] == [("x-ray", 0.04, 0.3)]


def test_a_grammar_has_a_hyphenated_word_with_the_times_of_both_parts():
    grammar = ps.PCFG.from_string("S -> 'wi-fi' 'on' [0.5] | 'radio' 'on' [0.5]")
    frames = saying("WI|FI|ON", ["<pad>", *"|ADFINORW"])
    words = ps.infer([ps.lexicon(grammar, frames.symbols), grammar], frames).words()
    assert [(word.word, word.begin, word.end) for word in words] == [("wi-fi", 0.04, 0.3), ("on", 0.4, 0.48)]


def test_the_network_may_say_a_transcripts_punctuation_or_not():
    words = ps.align(saying("hi,|hi", ["<blk>", *"|hi,."]), "hi, hi.")
    assert [word.end for word in words] == [0.18, 0.36] and min(word.confidence for word in words) > 0.95


@pytest.mark.parametrize(
    ("spelled", "lost", "is_error"), [(1, 1, False), (1, 2, True), (75, 25, False), (74, 26, True)]
)
def test_to_lose_a_large_share_of_the_words_is_an_error(spelled, lost, is_error):
    words = ["a" * length for length in range(1, spelled + 1)] + [f"a{number}" for number in range(lost)] + [*".,;"]
    if is_error:
        with pytest.raises(ps.PathsumError, match=f"loses {lost} of the {spelled + lost} words.*can_spell"):
            ps.lexicon(words, "a|")
    else:
        with pytest.warns(ps.PathsumWarning, match=f"{lost + 3} of the words"):
            assert len(ps.lexicon(words, "a|").output_symbols) == spelled


def test_the_error_for_another_set_of_phones_names_them():
    with pytest.raises(ps.PathsumError, match="no phone 'ə'"):
        ps.lexicon({"to": "t ə", "a": "ə"}, ["<blk>", "T", "AH"])
    with pytest.warns(ps.PathsumWarning, match="no phone 'ə', so a pronunciation is left out for 'to'"):
        ps.lexicon({"to": ["t ə", "t ah"]}, ["<blk>", "T", "AH"])


PHONES = ["<blk>", "T", "UW", "AH", "S"]
DICTIONARY = {"TWO": "T UW1", "TO": "T UW1", "US": "AH1 S", "A": "AH0"}


def test_a_dictionary_meets_a_model_whatever_their_case(tmp_path):
    lm = unigrams(tmp_path, {"to": -0.1, "two": -2.1, "us": -1, "US": -2, "a": -1, "A": -3})
    cascade = [ps.lexicon(DICTIONARY, PHONES), lm]
    for said, wanted in {"T UW": ("to", "two", 100), "AH S": ("us", "US", 10), "AH": ("a", "A", 100)}.items():
        first, second = ps.infer(cascade, said).nbest_strings(2, on="output")
        assert (first.text, second.text, first.prob / second.prob) == (*wanted[:2], pytest.approx(wanted[2]))
    frames = saying(["T", "UW"], PHONES)
    assert ps.infer_many(cascade, [frames]).best()[0].output == ("to",)
    assert ps.infer(ps.to_fst(cascade), "T UW").total == pytest.approx(ps.infer(cascade, "T UW").total)


def test_two_words_that_meet_as_one_do_not_count_twice(tmp_path):
    lexicon = ps.lexicon({"To": "T UW", "to": ["T UW", "T AH"], "Tut": "T AH T"}, PHONES)
    cascade = [lexicon, unigrams(tmp_path, {"to": -1})]
    totals = [ps.infer(cascade, said).total for said in ("T UW", "T AH", "T AH T")]
    assert totals == pytest.approx([1e-2, 1e-2, 1e-4])


def test_any_other_machine_keeps_its_case_with_a_warning(tmp_path):
    ps.save(ps.lexicon(DICTIONARY, PHONES), tmp_path / "lexicon.fst")
    with pytest.warns(ps.PathsumWarning, match="as '<unk>', as their case differs"):
        ps.infer([ps.load(tmp_path / "lexicon.fst"), unigrams(tmp_path, {"to": -1, "two": -1, "us": -1})], "T UW")


def test_a_saved_lexicon_keeps_its_units(tmp_path):
    units = ps.Units(["-", "a", "b"], blank="-", scheme="wordpiece")
    ps.save(ps.lexicon(["A"], units, unknown=0.5), tmp_path / "lexicon.json")
    cascade = [ps.load(tmp_path / "lexicon.json"), unigrams(tmp_path, {"a": -1})]
    assert ps.infer(cascade, "a b b").best().output == ("a", "b", "b")


def test_a_file_of_version_3_still_loads(tmp_path):
    lexicon = ps.load(Path(__file__).parents[2] / "samples" / "v3" / "lexicon.json")
    assert ps.infer([lexicon, unigrams(tmp_path, {"ab": -1, "b": -1})], "a@@ b b").best().output == ("ab", "b")


@pytest.mark.parametrize(
    "damage",
    [
        ('"subword-nmt"', '"other"'),
        ('"affix": "@@"', '"affix": ""'),
        ('"blank": 0', '"blank": 3'),
        ('"marks": []', '"marks": [[]]'),
        ('"is_lowered"', '"lowered"'),
    ],
)
def test_damaged_units_in_a_file_are_refused(damage, tmp_path):
    text = (Path(__file__).parents[2] / "samples" / "v3" / "lexicon.json").read_text()
    (tmp_path / "lexicon.json").write_text(text.replace(*damage))
    with pytest.raises(ps.FormatError, match='"units"'):
        ps.load(tmp_path / "lexicon.json")


def test_units_bring_their_blank_to_lattices_losses_and_exports(tmp_path):
    frames = random_frames(0, 4, ["a", "|", "~", "b"], blank="~")
    lexicon = ps.lexicon(["a", "ab"], frames.units)
    wanted = ps.infer(lexicon, frames).log_total
    lattice = ps.Lattice.from_frames(frames.log_probs, frames.units, logs=True)
    assert ps.infer(lexicon, lattice).log_total == pytest.approx(wanted)

    graph = ps.to_fst([lexicon], symbols=frames.units, ctc=True)
    assert [graph.input_symbols().find(name) for name in frames.symbols] == [1, 2, 3, 4]
    assert ps.infer(graph, ps.Frames(frames.log_probs, frames.symbols, blank=None)).log_total == pytest.approx(wanted)
    with pytest.warns(ps.PathsumWarning, match="'~' and 'a' trade labels"):
        ps.save(lexicon, tmp_path / "lexicon.txt", format="k2", symbols=frames.units)

    torch = pytest.importorskip("torch")
    from pathsum import nn

    scores = torch.tensor(np.array(frames.log_probs))[None]
    for symbols in frames, frames.units:
        assert nn.frames_log_total(lexicon, scores, symbols=symbols).item() == pytest.approx(wanted)
    assert nn.frames_log_total(lexicon, scores, symbols=frames.symbols).item() < wanted  # which has no blank


def test_a_blank_that_is_the_empty_string_can_be_exported(tmp_path):
    units = ps.Units(["", "a", " "])
    lexicon = ps.lexicon(["a"], units)
    ps.save(lexicon, tmp_path / "lexicon.txt", format="k2", symbols=units)
    assert (tmp_path / "lexicon.txt.isyms").read_text().split()[:4] == ["<blank>", "0", "a", "1"]
    graph = ps.to_fst([lexicon], symbols=units, ctc=True)
    assert {arc.ilabel for state in graph.states() for arc in graph.arcs(state)} == {1, 2, 3}


def test_a_picture_shows_a_piece_of_bytes_as_its_text():
    page = saying(["Ġcaf", "Ã©"], ["", "Ġcaf", "Ã©"])._repr_html_()
    assert "▁caf" in page and ">é<" in page and "&lt;blank&gt;" in page
