"""Each toolkit's vocabulary, against output in that toolkit's order of columns."""

import numpy as np
import pytest
from spoken import gathered, heard, network_output, random_frames

import pathsum as ps
from pathsum.evaluation import word_error_rate

pytestmark = pytest.mark.filterwarnings("error::pathsum.PathsumWarning")

LETTERS = ["|", *"ALTO"]
SAID = "ALL|TOO"
# The names of the network's columns, its blank or the column that has no name, and any names past the last column.
TOOLKITS = {
    "transformers": (["<pad>", "<s>", "</s>", "<unk>", *LETTERS], "<pad>", []),
    "fine-tuned": ([*LETTERS, "[UNK]", "[PAD]"], "[PAD]", ["<s>", "</s>"]),
    "torchaudio": (["-", *LETTERS], "-", []),
    "pyctcdecode": ([*LETTERS, ""], "", []),
    "fairseq": (["<s>", "<pad>", "</s>", "<unk>", *LETTERS], "<s>", []),
    "mms": (["<blank>", "<pad>", "</s>", "<unk>", *LETTERS], "<blank>", []),
    "icefall": (["<blk>", "<sos/eos>", *LETTERS], "<blk>", ["#0", "#1"]),
    "k2": (["<eps>", *LETTERS], "<eps>", ["#0"]),
    "speechbrain": (["<unk>", *LETTERS], "<unk>", []),
    "paddleocr": (["blank", *LETTERS], "blank", []),
    "underscore last": ([*LETTERS, "_"], "_", []),
    "nemo": (LETTERS, len(LETTERS), []),
    "nemo with a pad": (["<pad>", *LETTERS], len(LETTERS) + 1, []),
    "unnamed first": (LETTERS, 0, []),
}


@pytest.mark.parametrize("toolkit", TOOLKITS)
def test_the_blank_is_found_with_no_warning(toolkit):
    names, blank, extra = TOOLKITS[toolkit]
    matrix = network_output(SAID, names, blank)
    for symbols in names + extra, ps.Units(names + extra), {name: n for n, name in enumerate(names + extra)}:
        frames = ps.Frames(matrix, symbols)
        assert frames.blank_column == (blank if isinstance(blank, int) else names.index(blank))
        assert len(frames.symbols) == matrix.shape[1]
        assert frames.best_text() == "ALL TOO" and gathered(frames) == ("ALL", "TOO")
    first, second = ps.align(frames, "all too")
    assert (first.begin, first.end, second.begin) == (0.04, 0.18, 0.28) and first.confidence > 0.98


@pytest.mark.parametrize("toolkit", ["torchaudio", "fairseq", "pyctcdecode", "speechbrain", "nemo", "unnamed first"])
def test_real_frames_in_each_toolkits_order(toolkit, data):
    folder = data / "frames" / "wav2vec2-recorded"
    _, blank, _ = TOOLKITS[toolkit]
    references, guesses = [], []
    for name, *words in map(str.split, (folder / "transcripts.txt").read_text().splitlines()):
        original = ps.Frames(folder / f"{name}.npy", folder / "vocab.json")
        others = ["1", "2", "3", *original.symbols[4:]]  # in place of the marks, which hardly ever win
        others[0] = "<pad>" if toolkit == "fairseq" else "1"
        is_last = toolkit in ("pyctcdecode", "nemo")
        names = others if isinstance(blank, int) else [*others, blank] if is_last else [blank, *others]
        frames = ps.Frames(np.roll(original.log_probs, -is_last, axis=1), names)
        found, wanted = ([word[1:4] for word in ps.align(each, words)] for each in (frames, original))
        assert np.array(found) == pytest.approx(np.array(wanted))
        references.append(words)
        guesses.append(frames.best_text().split())
    assert word_error_rate(references, guesses) == 2 / 92


@pytest.mark.parametrize(("given", "column"), [(3, 3), (-1, 3), (0, 0)])
def test_a_blank_with_no_name_may_be_given_by_its_column(given, column):
    matrix = network_output("hi", [" ", "h", "i"], column)[2:-2]
    for frames in ps.Frames(matrix, [" ", "h", "i"], blank=given), ps.Frames(matrix, ps.Units(" hi", blank=given)):
        assert (frames.blank, frames.blank_column) == ("<blank>", column)
        assert ps.infer(ps.lexicon(["hi"], frames.symbols), frames).best().text == "hi"


def test_a_tokens_file_loses_its_disambiguation_symbols(tmp_path):
    (tmp_path / "tokens.txt").write_text("<blk> 0\n▁h 1\ni 2\n#0 3\n#1 4\n", "utf-8")
    matrix = np.log(np.full((2, 3), 1 / 3))
    assert ps.Frames(matrix, tmp_path / "tokens.txt") == ps.Frames(matrix, ["<blk>", "▁h", "i"])


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["<pad>", "|", *"ALT"], "5 names for 6 .* '<pad>' seems to be the blank"),
        (["<pad>", "|", *"ALTOX"], "7 names for 6"),
        (["<pad>", "|", "A"], "3 names for 6"),
    ],
)
def test_other_names_that_do_not_fit_are_refused(names, message):
    with pytest.raises(ps.PathsumError, match=message):
        ps.Frames(network_output(SAID, ["<pad>", *LETTERS], "<pad>"), names)


@pytest.mark.parametrize("blank", ["<blank>", "<pad>", ""])
def test_a_missing_letter_is_not_made_up_for_by_a_second_blank(blank):
    with pytest.raises(ps.PathsumError, match="another is missing"):
        ps.Frames(network_output(SAID, [*LETTERS, blank], blank), [*LETTERS[1:], blank])


def test_a_column_that_no_win_shows_is_asked_for():
    with pytest.raises(ps.PathsumError, match="blank=0 or blank=3"):
        ps.Frames(np.full((2, 4), 0.25), [" ", "h", "i"])
    with pytest.raises(ps.PathsumError, match="column 3, and the matrix has 3"):
        ps.Frames(np.full((2, 3), 1 / 3), " hi", blank=3)


def test_a_mark_that_wins_less_often_than_a_letter_can_still_be_the_blank():
    names, _, _ = TOOLKITS["fairseq"]
    peaks = ["<s>", "A", "<s>", "L", "<s>", "L", *"|" * 6]
    assert ps.Frames(heard(peaks, names, blank=None).log_probs, names).blank == "<s>"


def test_a_wrong_column_for_an_unnamed_blank_is_warned_of():
    with pytest.warns(ps.PathsumWarning, match="'O', in column 5"):
        ps.Frames(network_output(SAID, LETTERS, len(LETTERS)), LETTERS, blank=0)


@pytest.mark.parametrize(
    ("names", "blank", "message"),
    [
        ([*"OALT|", "<pad>"], {}, "'O', in column 0, wins most frames .* '<pad>'"),
        ([*"OALT|X"], {}, "taken to be none"),
        (["<s>", *"ALT|", "<pad>"], {}, "'<s>', in column 0"),  # the names may be shifted
        (["<pad>", *"ALT|"], {"blank": "|"}, "'<pad>', in column 0"),
        (["_", *"ALTX"], {}, "'_', in column 0"),  # it may be a tagger's class
    ],
)
def test_a_blank_that_the_matrix_contradicts_is_warned_of(names, blank, message):
    with pytest.warns(ps.PathsumWarning, match=message):
        frames = ps.Frames(network_output("ALLTAT", names, names[0]), names, **blank)
    assert frames.blank_column != 0


def test_a_symbol_may_win_most_frames_where_there_is_no_ctc():
    for names in ["O", "B-PER", "I-PER"], ["<sil>", "AH", "T"], ["H", "L", "M"]:
        assert ps.Frames(network_output(names[1:] * 3, names, names[0]), names).blank is None
    assert ps.Frames(network_output(SAID, ["<pad>", *LETTERS], "<pad>"), ["<pad>", *LETTERS], blank=None).blank is None
    assert ps.Frames(network_output("ACGT", "-ACGT", "A"), "-ACGT").blank is None


def test_an_untrained_network_keeps_the_blank_of_its_names():
    names = ["<s>", "<pad>", "</s>", "<unk>", *LETTERS]
    for seed in range(200):
        matrix = random_frames(seed, 2 + seed % 12, names, "<pad>").log_probs
        assert ps.Frames(matrix, names).blank == "<pad>"


def test_the_wildcard_of_mms_is_not_taken_for_the_blank():
    matrix = network_output("ALL", "-ALTO", "-")
    with pytest.warns(ps.PathsumWarning, match="with_star=False"):
        assert ps.Frames(np.column_stack([matrix, np.zeros(len(matrix))]), list("-ALTO*")).blank == "-"


def test_a_short_matrix_is_read_as_the_others_in_its_file_or_batch(tmp_path):
    names, blank, _ = TOOLKITS["fairseq"]
    matrix = network_output(SAID, names, blank)
    np.savez(tmp_path / "clips.npz", long=matrix, short=matrix[2:3])
    assert [frames.blank for frames in ps.read_frames(tmp_path / "clips.npz", names)] == ["<s>", "<s>"]
    assert [frames.blank for frames in ps.Frames.batch([matrix, matrix], names, [1, len(matrix)])] == ["<s>", "<s>"]
