"""Galileo files that are doubtful, wrong, damaged or unusual."""

import contextlib
import random
import re
from math import exp

import pytest
from trees import AB, ABC, A, B, C, cases, close, exact

import rarerust as rr

WARNINGS = {
    "a warm spare with no dorm": (f"T wsp A B; {AB}", "'B' has no 'dorm'", A * B),
    "a seq as a child": (f"T or S; S seq A B; {AB}", "sequence 'S'", 1 - 2 * exp(-1) + exp(-2)),
    "dependents in order": ("T pand B C; F fdep A B C; A lambda=1; B lambda=0; C lambda=0;", "order may matter", A),
    "dependents out of order": ("T pand B C; F fdep A C B; A lambda=1; B lambda=0; C lambda=0;", "order may matter", 0),
    "dependents that compete for a spare": (
        "T or H Z; Z and G S; G csp B S; H csp C S; F fdep A B C; A lambda=1; B lambda=0; C lambda=0; S lambda=0;",
        "order may matter",
        A,
    ),
}


@cases(("text", "message", "value"), WARNINGS)
def test_a_doubtful_tree_gets_a_warning(load, text, message, value):
    with pytest.warns(UserWarning, match=message):
        tree = load(text)
    assert exact(tree.queries["unreliability"]) == close(value)


def pdeps(count):
    return f"T or A; {AB} " + " ".join(f"F{i} pdep=0.5 B A;" for i in range(count))


REFUSALS = [
    (f"T nand A B; {AB}", "'nand'", 2),
    ("T or A; A lambda=1 colour=2;", "'colour'", 3),
    *((f"T {kind} A B; {AB}", f"'{kind}'", 2) for kind in ("pand-ex", "por-ex", "pand<", "por<")),
    ("T or A; A lambda=1 cov=0.5;", "'cov'", 3),
    ("T or A; A lambda=1 repl=2;", "'repl'", 3),
    ("T or A; A lambda=1 prob=0.5;", "'lambda' and 'prob'", 3),
    ("T or A; A shape=2 rate=1 mean=0 stddev=1;", "'A' has both", 3),
    *(
        (f"T wsp B A; A {life} dorm={dorm}; B lambda=1; {more}", cause, lines)
        for life in ("shape=2 rate=1", "mean=0 stddev=1")
        for dorm, more, cause, lines in (
            (1, "I insp3 A;", "'A'.*inspection", "[35]"),
            (1, "F pdep=0.5 A B;", "'A'.*'pdep'", "[35]"),
            (0.5, "", "'A'.*'dorm'", 3),
        )
    ),
    (f"T and A B; M mutex A B; F fdep C A; {ABC}", "'mutex'.*'A'", "[34]"),
    (f"T or G; G or B; S seq A G; F fdep C B; {ABC}", "'seq'.*'B'", "[45]"),
    ("T or P; S seq A P; P prob=0.5; A lambda=1;", "'P'.*'prob'", "[34]"),
    ("T or P; M mutex A P; P prob=0.5; A lambda=1;", "'P'.*'prob'", "[34]"),
    (f"T and A B; I 2insp4 T; {AB}", "inspection of a gate", 3),
    (pdeps(9), "more than 8 pdep", r"\d+"),
    ("T or A; A shape=2;", "'rate'", 3),
    ("T or A; A dorm=1;", "'A' needs 'lambda'", 3),
    ("T or A; A lambda=1 lambda=2;", "'lambda'.*twice", 3),
    *((f"T or A; A lambda={rate};", "'lambda' of 'A'", 3) for rate in ("-1", "1e999", "1/0")),
    *(
        (f"T or A; A lambda=1 {key}={value};", f"'{key}' of 'A'", 3)
        for key, value in (("dorm", -1), ("repair", -1), ("res", 2), ("phases", 0), ("phases", 1.5), ("interval", 2))
    ),
    ("T or A; A prob=1.5;", "'prob' of 'A'", 3),
    ("T or A; A lambda=2*x;", "'x'.*not declared", 3),
    (f"T or A; F pdep=2 B A; {AB}", "probability of 'F'", 3),
    *((f"T {kind} A B; {AB}", f"'{kind}'", 2) for kind in ("2of3", "3of2", "vot3", "vot0")),
    (f"T and A X; {AB}", "'X' is not declared", 2),
    (f"T and A B; {AB} A lambda=1;", "'A' is declared twice", 5),
    ("T or G; G or T;", "own descendants", "[23]"),
    ("T or G; G and;", "needs a child", 3),
    ("T lambda=1; toplevel T;", "two 'toplevel'", 3),
    ("T or A; A lambda=;", "Syntax error", 3),
    ('T or A; "A lambda=1;', "quotation is not closed", 3),
    ("T lambda=1; /* and so on", "comment is not closed", 3),
    ("T or A\nA lambda=1;", "semicolon", "[23]"),
]


@pytest.mark.parametrize(("text", "cause", "line"), REFUSALS)
def test_a_refusal_names_its_cause_and_line(load, text, cause, line):
    with pytest.raises(rr.ModelError, match=rf"tree\.dft, line {line}\b.*{cause}"):
        load(text)


@pytest.mark.parametrize("text", ["", "// nothing\n", "A lambda=1;"])
def test_a_tree_needs_a_top(read, text):
    with pytest.raises(rr.ModelError, match="toplevel"):
        read(text)


def test_a_failure_may_trigger_eight_pdeps(load):
    assert exact(load(pdeps(8)).queries["mttf"]) == close(1 / 3 + 2 / 3 / 2**8)


COMMENTED = """// Kühlung; "unclosed
toplevel "Öl"; /* a comment;
over "two lines */ "Öl" and
\t"a;b" // not "this";
\t"c//d" ;
"a;b" lambda=1.0E0; "c//d" lambda=.2e+1; // the end"""


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_comments_and_names_survive_any_encoding_and_line_end(read, encoding, newline):
    tree = read(COMMENTED, encoding, newline)
    assert exact(tree.reach(tree["Öl"], within=1)) == close(A * B)
    with pytest.raises(rr.ModelError, match=r"line 7\b.*'nand'"):
        read(COMMENTED + '\nG nand "Öl";', encoding, newline)


def nested(depth):
    gates = " ".join(f"G{i} {('or', 'and')[i % 2]} G{i + 1} {'AB'[i % 2]};" for i in range(depth))
    return f"T or G0; {gates} G{depth} lambda=0; {AB}"


def test_a_deep_tree_is_read(load):
    assert exact(load(nested(100)).queries["unreliability"]) == close(A)


def test_a_very_deep_tree_is_refused(load):
    with pytest.raises(rr.ModelError, match="500 levels"):
        load(nested(3000))


def test_gates_that_share_their_children_are_not_written_out(load):
    gates = " ".join(f"G{i} or G{i + 1} H{i + 1}; H{i} and G{i + 1} H{i + 1};" for i in range(60))
    assert exact(load(f"T or G0 H0; {gates} G60 lambda=1; H60 lambda=2;").queries["unreliability"]) == close(C)


def test_a_file_of_over_32_megabytes_is_refused(load):
    with pytest.raises(rr.ModelError, match="32"):
        load("T lambda=1;" + " " * 2**25)


EVERYTHING = """param x; toplevel "T"; "T" 2of3 "G" "H" "K"; "G" wsp "A" "B"; "H" pand "B" "C"; "K" por "D" "W" "P";
"F" fdep "A" "C"; "Q" pdep=0.5 "G" "D"; "S" seq "A" "E"; "M" mutex "E" "B"; "I" 2insp4 "A" "B"; // a comment
"A" lambda=2*x phases=2 interval=1; "B" lambda=1 dorm=0.5; "C" lambda=1 repair=2; "D" lambda=1 res=0.5;
"E" lambda=1; "W" shape=2 rate=1; "P" prob=0.1;"""


def mutated(rng):
    words = re.findall(r'"\w+"|[\w.]+|\s+|.', EVERYTHING)
    others = ["", "0", "-1", "1e999", "9" * 30, "nan", "(", "/*", '"', "\0", "²", "0of0", "insp", "insp1", "csp", "and"]
    for _ in range(rng.randint(1, 3)):
        at = rng.choice([i for i, word in enumerate(words) if word.strip()])
        alike = [word for word in words if word.startswith('"') == words[at].startswith('"')]
        words[at] = rng.choice(rng.choice([alike, alike, others]))
    return "".join(words)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_mutated_file_gives_a_model_or_a_model_error(read):
    rng, models = random.Random(1), []
    for _ in range(200):
        with contextlib.suppress(rr.ModelError):
            models.append(read(mutated(rng), parameters={"x": 1}))
    assert 5 < len(models) < 190
    assert all(isinstance(model, rr.Model) for model in models)
