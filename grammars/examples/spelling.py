"""A noisy channel for spelling correction: a model of typing, and a lexicon to follow it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable
from string import ascii_lowercase

from grammars.automata import PFSA, Transducer

_CHARACTERS = ascii_lowercase + " "
_KEYBOARD = ("qwertyuiop", "asdfghjkl", "zxcvbnm")
# Deletions of all 27 characters must sum to well under 1, or the sum over what was intended would diverge.
_INSERT, _DELETE, _SWAP, _SUBSTITUTE = 0.02, 0.01, 0.005, 0.03
_NEIGHBOUR_ODDS = 10
_ANOTHER_WORD = 0.2

# Commonest first, by guess; the weight of a word is 1 / rank.
_WORDS = """
the of and to a in is it you that he was for on are with as i his they be at one have this from or had by not
but what some we can out other were all there when up use your how said an each she which do their time if will
way about many then them write would like so these her long make thing see him two has look more day could go
come did number sound no most people my over know water than call first who may down side been now find any new
work part take get place made live where after back little only round man year came show every good me give our
under name very through just form sentence great think say help low line turn cause much mean before move right
old too same tell does set three want air well also play small end put home read hand large spell add even land
here must big high such follow why ask change went light kind off need house picture try us again point mother
world near build earth father word letter because friend believe receive separate definitely necessary language
spelling correct hello quick brown fox cat dog
"""


def edit_channel() -> Transducer:
    """For each intended string, the weights of all that may be typed sum to 1.

    A swap holds a character back ("held x"), types the next one, and then types the held one ("due x").
    """
    go_on = 1 - _INSERT
    arcs: list[tuple[Hashable, ...]] = []
    stop = {"typing": go_on}
    for meant in _CHARACTERS:
        odds = {typed: _NEIGHBOUR_ODDS if _adjacent(typed, meant) else 1 for typed in _CHARACTERS if typed != meant}
        slip = go_on * _SUBSTITUTE / sum(odds.values())
        held, due = (f"{step} {meant.replace(' ', 'space')}" for step in ("held", "due"))
        arcs += [
            ("typing", meant, meant, "typing", go_on * (1 - _DELETE - _SWAP - _SUBSTITUTE)),
            *(("typing", typed, meant, "typing", slip * prob) for typed, prob in odds.items()),
            ("typing", meant, None, "typing", _INSERT / len(_CHARACTERS)),
            ("typing", None, meant, "typing", go_on * _DELETE),
            ("typing", None, meant, held, go_on * _SWAP),
            *((held, following, following, due, 1) for following in _CHARACTERS),
            (due, meant, None, "typing", 1),
        ]
        stop[held] = 1  # with nothing left to swap with, it is never typed
    return Transducer({"typing": 1}, arcs, stop, symbols=_CHARACTERS, output_symbols=_CHARACTERS, token_type="utf8")


def words() -> PFSA:
    """One or more words with spaces between. A state is "^" and the letters of the word so far."""
    weight = {f"^{word}": 1 / rank for rank, word in enumerate(_WORDS.split(), 1)}
    below: dict[str, float] = defaultdict(float)
    for word, prob in weight.items():
        for size in range(1, len(word) + 1):
            below[word[:size]] += prob
    ends = {word: prob / below[word] for word, prob in weight.items()}
    arcs = [(state[:-1], state[-1], state, mass / below[state[:-1]]) for state, mass in below.items() if state != "^"]
    arcs += [(word, " ", "^", end * _ANOTHER_WORD) for word, end in ends.items()]
    return PFSA({"^": 1}, arcs, {word: end * (1 - _ANOTHER_WORD) for word, end in ends.items()}, symbols=_CHARACTERS)


def _adjacent(one: str, other: str) -> bool:
    # Each row of keys sits half a key to the right of the row above.
    places = [(y, row.index(key) + y / 2) for key in (one, other) for y, row in enumerate(_KEYBOARD) if key in row]
    return len(places) == 2 and all(abs(here - there) <= 1 for here, there in zip(*places))
