"""Padded batches, rows of padding, and scores in float32."""

import tracemalloc

import numpy as np
import pytest
from spoken import network_output, random_frames

import pathsum as ps

pytestmark = pytest.mark.filterwarnings("error::pathsum.PathsumWarning")

UNITS = ["<pad>", "|", *"GNOABCDE"]
LONG, SHORT = network_output("GO|ON", UNITS, "<pad>"), network_output("NO", UNITS, "<pad>")


def padded(matrix, filler, length=None):
    return np.vstack([matrix, np.full(((length or len(LONG)) - len(matrix), len(UNITS)), filler)])


@pytest.mark.parametrize("filler", [-100, 0, -np.inf, -1e30, np.nan, -np.log(len(UNITS))])
def test_a_batch_loses_its_padding_with_or_without_lengths(filler):
    batch = np.stack([padded(SHORT, filler), LONG])
    wanted = [ps.Frames(SHORT, UNITS), ps.Frames(LONG, UNITS)]
    assert ps.Frames.batch(batch, UNITS) == wanted == ps.Frames.batch(batch, UNITS, [len(SHORT), len(LONG)])


def test_a_batch_may_be_a_tensor_of_probabilities_with_an_empty_row():
    torch = pytest.importorskip("torch")
    batch = torch.tensor(np.stack([padded(np.exp(SHORT), 0), np.zeros_like(LONG)]), requires_grad=True).float()
    for lengths in None, torch.tensor([len(SHORT), 0]):
        frames = ps.Frames.batch(batch, UNITS, lengths, frame_shift=0.04)
        assert [(each.best_text(), len(each), each.frame_shift) for each in frames] == [("NO", 8, 0.04), ("", 0, 0.04)]
    assert ps.Frames.batch(np.zeros((0, 4, len(UNITS))), UNITS) == []


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ps.Frames(np.stack([LONG, LONG]), UNITS), "use Frames.batch"),
        (lambda: ps.Frames.batch(LONG, UNITS), r"expected \(recordings, frames, units\)"),
        (lambda: ps.Frames.batch([LONG], UNITS, [99]), "the length of row 0 is 99"),
        (lambda: ps.Frames.batch([LONG], UNITS, np.ones(1)), "shares of the longest"),
        (lambda: ps.Frames.batch([LONG, padded(SHORT, np.nan)], UNITS, [9, 9]), "row 1 .* '<pad>' at frame 8 is nan"),
    ],
)
def test_mistakes_with_batches(make, message):
    with pytest.raises(ps.PathsumError, match=message):
        make()


@pytest.mark.parametrize("filler", [-100, 0, -1e4])
def test_one_matrix_loses_rows_that_cannot_be_frames(filler, tmp_path):
    assert ps.Frames(padded(SHORT, filler), UNITS) == ps.Frames(SHORT, UNITS)
    np.save(tmp_path / "batch.npy", np.stack([padded(SHORT, filler), LONG]))
    assert [len(frames) for frames in ps.read_frames(tmp_path / "batch.npy", UNITS)] == [len(SHORT), len(LONG)]


def test_rows_that_may_be_frames_are_kept():
    assert len(ps.Frames(np.full((3, 2), -5.0))) == len(ps.Frames(np.log([[0.9, 0.1], [0.5, 0.5], [0.5, 0.5]]))) == 3
    assert ps.infer(ps.Frames(np.log([[0.3, 0.7], [0.4, 0.6], [1, 1]]))).total == pytest.approx(2)
    assert ps.infer(ps.Frames(padded(SHORT, -np.inf), UNITS)).total == 0
    for matrix in padded(LONG, -np.log(len(UNITS)), 20), np.vstack([padded(LONG, -100, 20), SHORT]):
        with pytest.warns(ps.PathsumWarning, match="3 rows from frame 17 on"):
            assert len(ps.Frames(matrix, UNITS)) == len(matrix)


def test_float32_is_kept_and_gives_the_answers_of_float64(tmp_path):
    single = random_frames(0, 10, "_ab|").log_probs.astype(np.float32)
    np.save(tmp_path / "single.npy", single)
    frames, double = ps.Frames(single, "_ab|"), ps.Frames(single.astype(float), "_ab|")
    kept = [frames, *ps.read_frames(tmp_path / "single.npy"), *ps.Frames.batch(single[None])]
    assert all(each.log_probs.dtype == np.float32 for each in kept)
    single[:] = 0  # the frames have their own copy
    lexicon = ps.lexicon(["a", "ab"], frames, unknown=0.1)

    def answers(given):
        alone, post = ps.infer(given), ps.infer(lexicon, given)
        return [
            *(alone.log_total, alone.best().log_weight, alone.entropy(), ps.infer(given.scaled(0.3)).log_total),
            *(post.log_total, post.words()[0].confidence, *np.asarray(post.frame_marginals())[3]),
            *(ps.infer(given.slots()).log_total, ps.align(given, "ab a")[0].confidence),
        ]

    assert answers(frames) == pytest.approx(answers(double), rel=1e-13)


def test_the_best_path_of_wide_frames_needs_no_second_matrix():
    names = ["<blank>", *(chr(0x4E00 + number) for number in range(2000))]
    matrix = random_frames(0, 1000, names, "<blank>").log_probs.astype(np.float32)
    ps.infer(ps.Frames(matrix[:1], names)).best().text  # noqa: B018 (it loads what the next call needs)
    tracemalloc.start()
    frames = ps.Frames(matrix, names)
    symbols = ps.infer(frames).best().symbols
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert "".join(symbols) == frames.best_text() and peak < 1.3 * matrix.nbytes
