"""Run the benchmarks and print Markdown tables: python -m benchmarks [NAME...]."""

from __future__ import annotations

import argparse
import importlib
import os
import platform
import sys

GROUPS = {
    "hmms": "posteriors uneven_lengths long_sequence lattices",
    "composition": "long_questions short_questions chains long_chain rewrites",
    "decoding": "noisy_speed librispeech_speed",
    "speech": "noisy recorded cards alignment replaced_word word_pieces kaldi_graph",
    "vocabularies": "wide_frames chinese tokenizers",
    "language_models": "large_language_model",
    "lattice_parsing": "beam lattice_memory sparse_lattice",
    "parsing": "inside_outside johnson discodop nltk dense_grammar questions large_cases",
    "learning": "iteration memory traffic",
    "gradients": "crf ctc grammar_gradient crf_tagger",
    "threads": "two_threads",
    "latency": "commands small_queries",
    "dependencies": "best_crossing crossing_marginals projective attachment",
    "growth": "tenfold",
    "accuracy": "tagging calibration brackets word_error",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"groups or their benchmarks; all by default: {GROUPS}")
    parser.add_argument("--johnson", metavar="PROGRAM", help="Mark Johnson's compiled inside-outside program, io")
    parser.add_argument("--discodop", metavar="FOLDER", help="a checkout of disco-dop, built in place")
    options = parser.parse_args()
    if unknown := set(options.names) - {*GROUPS, *" ".join(GROUPS.values()).split()}:
        parser.error(f"no benchmark {unknown.pop()!r}")
    # These must be set before any library starts its threads.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false"
    if options.johnson:
        os.environ["PATHSUM_JOHNSON"] = options.johnson
    if options.discodop:
        sys.path.append(options.discodop)
    from benchmarks.harness import Skipped, cores
    from grammars.support.compiled import Kernel

    Kernel.policy = "always"  # or a small job's time would depend on what ran before it
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for group, names in GROUPS.items():
        chosen = [name for name in names.split() if not options.names or {group, name} & {*options.names}]
        if chosen:
            print(f"\n## {group}\n\n| Job | pathsum | Peer | Ratio | Target |\n|---|---|---|---|---|")
        for name in chosen:
            try:
                with cores(None if group in ("threads", "accuracy") else 1):
                    for row in getattr(importlib.import_module(f"benchmarks.{group}"), name)():
                        print(f"| {' | '.join(row)} |", flush=True)
            except Skipped as reason:
                print(f"| {name} | skipped: {reason} | | | |", flush=True)


main()
