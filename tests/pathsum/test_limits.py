"""What protects the machine: cost that follows the beam, refusals by bytes, and jobs that can be stopped."""

import os
import signal
import subprocess
import sys
import textwrap

import numpy as np
import pytest

import pathsum as ps
from grammars.support.progress import progress_callback

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="it limits the address space as Linux does")


def bigram_over_slots(length, size=30):
    random = np.random.default_rng(0)
    copy = ps.Transducer({0: 1}, [(0, k, k, 0, 1) for k in range(size)], {0: 1})
    arcs = [(q, k, k, random.random()) for q in range(size) for k in range(size)]
    lattice = ps.Lattice.from_frames(random.random((length, size)), range(size))
    return [copy, ps.PFSA({0: 1}, arcs, dict.fromkeys(range(size), 1))], lattice


def test_a_beam_costs_what_it_keeps():
    cascade, lattice = bigram_over_slots(200)
    assert len(ps.infer(cascade, lattice, max_arcs=50_000).decode("beam", width=1).symbols) == 200
    assert len(ps.infer(cascade, lattice, max_arcs=50_000, width=2).sample(1, seed=0)[0].symbols) == 200
    assert ps.infer(cascade, lattice, max_arcs=1_000, width=2).best().log_weight < 0
    with pytest.raises(ps.LimitError, match="beam"):
        ps.infer(cascade, lattice, max_arcs=1_000).best()


def test_a_cascade_names_the_node_where_its_paths_died():
    lexicon = ps.Transducer({0: 1}, [(0, "a", None, 1, 1), (1, "b", "AB", 0, 1)], {0: 1})
    words, lattice = ps.PFSA({0: 1}, [(0, "AB", 0, 1)], {0: 1}), ps.Lattice.from_slots([{c: 1} for c in "ababbab"])
    for model in lexicon, [lexicon, words]:
        with pytest.raises(ps.NoPathError, match="node 4"):
            ps.infer(model, lattice).best()


def test_a_search_for_strings_reports_progress_and_stops_at_a_limit():
    flat = np.random.default_rng(0).dirichlet(np.full(8, 50), 40)
    post, seen = ps.infer(ps.Lattice.from_frames(flat, range(8), blank=0), max_arcs=20_000), []
    with (
        progress_callback(lambda job, done, _: seen.append((job, done))),
        pytest.raises(ps.LimitError, match="best strings.*a beam would"),
    ):
        post.nbest_strings(1)
    assert ("prefixes tried", 50) in seen


def started(program):
    preamble = """
        import resource, numpy as np, pathsum as ps
        random = np.random.default_rng(0)
        def hmm(size):
            rows = [random.dirichlet(np.ones(width), height) for height, width in [(1, size), (size, size), (size, 9)]]
            return ps.HMM.from_arrays(rows[0][0], *rows[1:])
    """
    command = [sys.executable, "-c", textwrap.dedent(preamble) + textwrap.dedent(program)]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PATHSUM_COMPILE": "always"}
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, env=environment)


@on_linux
@pytest.mark.parametrize("question", ["edge_marginals()", "to_transducer()"])
def test_a_job_too_large_for_the_process_is_refused_by_its_bytes(question):
    output, errors = started(f"""
        resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
        try:
            ps.infer(hmm(40), random.integers(0, 9, 200_000), max_arcs=10**12).{question}
        except ps.LimitError as error:
            print(error)
    """).communicate()
    assert "more memory" in output, errors


@on_linux
def test_long_questions_never_hold_the_arcs_of_the_composition():
    """They would take 4 GB."""
    output, errors = started("""
        resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
        post = ps.infer(hmm(17), random.integers(0, 9, 100_000))
        there = ps.state(3, at=500)
        print(post.prob(there) / post.marginals()[500, 3], post.given(there).marginals()[500, 3])
        print(post.expect(ps.transition(3, 4)) / np.sum(post.edge_marginals()[:, 3, 4]))
        print(post.nbest(5)[0].log_weight / post.best().log_weight, len(post.sample(1)[0].states) / 100_000)
        print(post.prob(ps.pattern("1 2 3 4 5", on="states")) + post.prob(~ps.pattern("1 2 3 4 5", on="states")))
    """).communicate()
    assert list(map(float, output.split())) == pytest.approx([1] * 6), errors


@pytest.mark.parametrize(
    "job",
    [
        "ps.infer(hmm(size), random.integers(0, 9, length)).log_total",
        "ps.infer(hmm(size), random.integers(0, 9, length), beam=99, max_arcs=10**12).best()",
    ],
)
def test_a_long_kernel_gives_way_to_ctrl_c(job):
    """It must pause before it has gone far, and the signal must then end it."""
    child = started(f"""
        import os, signal
        from grammars.support.progress import progress_callback
        def interrupt(job, done, total):
            if total:
                print(done / total, flush=True)
                os.kill(os.getpid(), signal.SIGINT)
        size, length = 600, 50_000
        signal.signal(signal.SIGINT, signal.default_int_handler)
        with progress_callback(interrupt):
            {job}
    """)
    output, errors = child.communicate()
    assert child.returncode == -signal.SIGINT and float(output) < 0.1, errors
