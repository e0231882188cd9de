"""Frames at the command line: decoding, aligning and scoring."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from spoken import heard, network_output, normalized, sentences, unigrams

import pathsum as ps
from pathsum.cli import main

UNITS = ["<pad>", "A", "B", "|"]
CLIPS = {"one": "AB|_B", "two": "B_B|A_"}
FILES = {
    "vocab.json": json.dumps({unit: column for column, unit in enumerate(UNITS)}),
    "lm.arpa": "\\data\\\nngram 1=7\n\n\\1-grams:\n-99 <s>\n-1 </s>\n-2 <unk>\n-1 a\n-1 b\n-1 ab\n-1 bb\n\n\\end\\\n",
    "words.txt": "ab\nb\n",
    "say.gram": "#JSGF V1.0;\ngrammar say;\npublic <say> = <first> (a | b);\n<first> = ab | bb;\n",
    "said.txt": "one AB B\ntwo BB B\n",
    "rule.att": "0\t1\tdigit\tone\t0\n1\t1\t<eps>\tpause\t0\n1\t0\n",
}


def clip(name):
    return heard([unit.replace("_", "<pad>") for unit in CLIPS[name]], UNITS, sure=0.99, blank="<pad>")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text)
    np.save("one.npy", clip("one").log_probs)
    np.savez("both.npz", **{name: clip(name).log_probs for name in CLIPS})


def run(line, status=0):
    result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def records(line):
    return [json.loads(text) for text in run(f"{line} --symbols vocab.json --json").stdout.splitlines()]


def test_the_probability_beside_a_text_is_the_texts():
    share = normalized(sentences(clip("one")))["AB", "B"]
    (record,) = records("infer one.npy")
    assert record["best"]["text_prob"] == pytest.approx(share) and record["best"]["prob"] == pytest.approx(0.99**5)
    assert f"AB B  (prob {share:.4g})" in run("infer one.npy --symbols vocab.json").stdout


def test_word_pieces_alone_come_out_as_words():
    units = ["<pad>", "<unk>", "▁a", "▁b", "c"]
    Path("pieces.json").write_text(json.dumps({unit: column for column, unit in enumerate(units)}))
    np.save("pieces.npy", heard(["▁a", "c", "<pad>", "c", "▁b", "▁a"], units, blank="<pad>").log_probs)
    assert [row.split()[4] for row in run("infer pieces.npy --symbols pieces.json --to ctm").stdout.splitlines()] == [
        "acc",
        "b",
        "a",
    ]


def test_the_flags_build_the_cascade_that_python_does():
    lm, frames = ps.load("lm.arpa"), clip("one")
    post = ps.infer([ps.lexicon(lm, frames, 0.1), lm.scaled(0.5, per_word=1)], frames, beam=5, width=4)
    (record,) = records("infer lm.arpa -i one.npy --unknown 0.1 --weight 0.5 --word-bonus 1 --beam 5 --width 4")
    assert (record["log_total"], record["is_exact"]) == (pytest.approx(post.log_total), False)
    assert [tuple(word.values()) for word in record["words"]] == post.words()
    (record,) = records("infer one.npy --lexicon words.txt")
    assert record["log_total"] == pytest.approx(ps.infer(ps.lexicon(["ab", "b"], frames), frames).log_total)
    assert "matrix of frames" in run("infer lm.arpa 'a b' --lexicon words.txt", 2).stderr


def test_a_grammar_gives_trees_and_answers_events():
    assert [record["best"]["symbols"] for record in records("infer say.gram -i both.npz")] == [["ab", "b"], ["bb", "a"]]
    asked = records("ask say.gram -i both.npz 'symbol(bb)'")
    assert [round(record["prob"]) for record in asked] == [0, 1]


def test_threads_and_a_cluster_write_what_one_thread_does():
    line = "infer lm.arpa -i both.npz --symbols vocab.json --beam 25 --to"
    alone = [run(f"{line} {format}").stdout for format in ("ctm", "slf")]
    assert [row.split()[::4] for row in alone[0].splitlines()] == [
        ["one", "ab"],
        ["one", "b"],
        ["two", "bb"],
        ["two", "a"],
    ]
    assert run(f"{line} ctm --threads 2").stdout == alone[0]
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1, processes=False, protocol="tcp", dashboard_address=None, host="127.0.0.1"
    ) as cluster:
        flag = f"--scheduler {cluster.scheduler_address}"
        assert [run(f"{line} {format} {flag}").stdout for format in ("ctm", "slf")] == alone
        assert records(f"eval lm.arpa said.txt -i both.npz {flag}")[0]["word_error_rate"] == 0.25


@pytest.mark.parametrize("model", ["none", "lm.arpa --beam 25", "say.gram"])
def test_word_error_is_of_the_words_spelled(model):
    (record,) = records(f"eval {model} said.txt -i both.npz --nbest 60")
    assert (record["words"], record["word_error_rate"], record["oracle_word_error_rate"]) == (4, 0.25, 0)


def test_a_long_batch_says_how_far_it_has_come(monkeypatch):
    monkeypatch.setattr("pathsum.cli.progress.SECONDS_BETWEEN", {False: 0})
    assert run("infer lm.arpa -i both.npz --symbols vocab.json --to ctm").stderr.splitlines()[-1] == "inputs: 2"


def test_align_takes_a_text_or_a_file_and_writes_each_format():
    words = ps.align(clip("one"), "Ab, b.")
    assert [tuple(word.values()) for word in records("align one.npy 'Ab, b.'")[0]["words"]] == words
    line = "align both.npz said.txt --symbols vocab.json"
    assert run(f"{line} --to ctm").stdout.splitlines()[2].startswith("two 1 0.000 0.060 BB 0.")
    assert "folder" in run(f"{line} -o out.srt", 2).stderr
    run(f"{line} -o grids --to textgrid")
    assert sorted(path.name for path in Path("grids").iterdir()) == ["one.TextGrid", "two.TextGrid"]
    assert "xmax = 0.12\n" in Path("grids/two.TextGrid").read_text()  # the last frame is silent
    assert "cannot spell '&'" in run("align one.npy 'a & b' --symbols vocab.json", 1).stderr
    assert "cannot fit" in run("align one.npy 'ab ab ab' --symbols vocab.json", 1).stderr
    assert "no file" in run("align one.npy missing.txt --symbols vocab.json", 1).stderr


@pytest.mark.parametrize(
    "line", ["infer lm.arpa -i one.npy --beam 9", "align one.npy ab", "infer say.gram -i one.npy", "infer one.npy"]
)
def test_forgetting_the_symbols_names_the_flag(line):
    assert "--symbols" in CliRunner().invoke(main, line.split(), catch_exceptions=False).stderr


def test_a_lattices_unknown_word_is_part_of_its_best_text():
    ps.save(ps.Lattice.from_slots([{"zoo": 0.9, "a": 0.01}]), "zoo.slf")
    best = json.loads(run("infer lm.arpa -i zoo.slf --json").stdout)["best"]
    assert (best["text"], best["text_prob"]) == ("zoo", pytest.approx(0.9))


def test_a_transducers_ctm_has_the_words_read_unless_asked_for_those_written():
    ps.save(ps.Lattice.from_slots([{"1": 1}], times=[(0, 1)]), "digit.slf")
    ps.save(ps.Transducer({0: 1}, [(0, "1", "one", 0, 1)], {0: 1}), "say.json")
    said = [run(f"infer say.json -i digit.slf --to ctm {flag}").stdout.split()[4] for flag in ("", "--on output")]
    assert said == ["1", "one"] and "W=one" in run("infer say.json -i digit.slf --to slf --on output").stdout


def test_the_best_path_is_given_where_only_the_sum_diverges():
    result = run("infer rule.att digit")
    assert result.stdout.split()[:2] == ["best", "one"] and "warning" in result.stderr
    run("infer rule.att digit --marginals", 1)


def test_the_backoff_flag_follows_an_epsilon_only_where_the_word_has_no_arc():
    Path("g.att").write_text("0 0 a a 1\n0 1 <eps> <eps> 2\n1 0 a a 0.5\n1 0 b b 0.25\n0 0\n")
    assert json.loads(run("infer g.att 'a b' --backoff --json").stdout)["log_total"] == pytest.approx(-3.25)


def test_a_missing_reference_tag_is_not_scored():
    Path("gold.conll").write_text("1\tJohn\tPN\n2\tmight\t_\n3\twatch\tnone\n")
    first = ps.infer(ps.example("tagger"), "John might watch").best().states[0]
    Path("gold.conll").write_text(Path("gold.conll").read_text().replace("PN", first))
    assert json.loads(run("eval tagger gold.conll --word-column 1 --column 2 --json").stdout)["accuracy"] == 0.5


@pytest.mark.parametrize("line", ["infer {}", "infer lm.arpa -i {}", "infer say.gram -i {}", "align {} 'ab b'"])
def test_every_form_of_one_vocabulary_gives_one_answer(line):
    table = "".join(f"{unit} {column}\n" for column, unit in enumerate(UNITS))
    files = {"tokens.txt": table, "k2.txt": table + "#0 4\n#1 5\n", "plain.txt": "\n".join(UNITS)}
    wanted = run(line.format("one.npy") + " --symbols vocab.json").stdout
    for name, text in files.items():
        Path(name).write_text(text)
        assert run(line.format("one.npy") + f" --symbols {name}").stdout == wanted
    np.savetxt("one.csv", clip("one").log_probs, delimiter=",", header=",".join(UNITS), comments="")
    assert run(line.format("one.csv") + " --model-format frames" * (line == "infer {}")).stdout == wanted


def test_a_tokenizer_json_and_a_blank_with_no_name():
    tokenizer = Path(__file__).parents[2] / "samples" / "tokenizers" / "gpt2.json"
    units = ps.Units(tokenizer)
    np.save("pieces.npy", network_output(["The", "ĠcafÃ©"], units, len(units)))
    best = json.loads(run(f"infer pieces.npy --symbols {shlex.quote(str(tokenizer))} --json").stdout)["best"]
    assert (best["text"], best["output"]) == ("The café", ["The", "café"]) and best["text_prob"] > 0.98


def test_the_scheme_flag_overrides_the_guess():
    Path("whole.txt").write_text("<blk>\nab\nb\n")
    np.save("whole.npy", network_output(["ab", "b"], ["<blk>", "ab", "b"], "<blk>"))
    rows = run("infer whole.npy --symbols whole.txt --scheme wordpiece --lexicon words.txt --to ctm").stdout
    assert [row.split()[4] for row in rows.splitlines()] == ["ab", "b"]
    assert "cannot spell 'abb'" in run("align whole.npy abb --symbols whole.txt --scheme wordpiece", 1).stderr
    assert "--symbols" in run("infer whole.npy --scheme wordpiece", 2).stderr


def test_a_model_of_chinese_words_gets_a_lexicon_and_one_of_characters_does_not():
    units = ["<blank>", "<unk>", *"他们来上海"]
    Path("units.json").write_text(json.dumps(units))
    np.save("line.npy", network_output("他们来上海", units, "<blank>"))
    for known, wanted in (["他们", *"他们来上海"], ["他们", *"来上海"]), ([*"他们来上海"], [*"他们来上海"]):
        unigrams(Path(), dict.fromkeys(known, -1))
        record = json.loads(run("infer words.arpa -i line.npy --symbols units.json --json").stdout)
        assert [word["word"] for word in record["words"]] == wanted
    assert "best       他们来上海  (prob" in run("infer line.npy --symbols units.json").stdout
