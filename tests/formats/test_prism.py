"""PRISM models and properties, against closed forms."""

import math
import pickle
import re
from contextlib import suppress

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import rarerust as rr
from rarerust.formats import limits

UNIT = """ctmc
// One unit that fails and is repaired. Its café never closes.
const double fail = 2;
const double mend = 3;
formula broken = !up;
label "down" = broken;
module unit
  up : bool init true;
  [] up -> fail : (up'=false);
  [repair] broken -> mend : (up'=true);
  [ping] true -> 7 : true;
endmodule
rewards "idle" broken : 10; endrewards
rewards "visits" [repair] true : 1; [ping] up : 1; endrewards
"""
RUIN = """ctmc
const int top;
module walk
  x : [0..top] init 1;
  [] x>0 & x<top -> 1 : (x'=x+1) + 2 : (x'=x-1);
endmodule
rewards true : x; endrewards
rewards [] true : 1; endrewards
"""
DOWN_AT_1 = 0.4 * (1 - math.exp(-5))
DOWN_UNTIL_1 = 0.4 * (1 - (1 - math.exp(-5)) / 5)


@pytest.fixture
def load(tmp_path):
    def read(text, property=None, sheet=None, **parameters):
        (tmp_path / "model.prism").write_text(text, "utf-8")
        if sheet is not None:
            (tmp_path / "model.props").write_text(sheet, "utf-8")
        return rr.load(tmp_path / "model.prism", parameters, property=property)

    return read


def value(subject):
    (query,) = subject.queries.values() if isinstance(subject, rr.Model) else [subject]
    return rr.estimate(query, "exact", threads=1).value


def module(body, before=""):
    return f"ctmc\n{before}\nmodule m\n{body}\nendmodule\n"


def rates_at_start(model):
    table = rr.tabulate(model)
    edges = slice(*table.offsets[:2])
    return sorted(zip(map(tuple, table.states[table.successors[edges]].tolist()), table.rates[edges], strict=True))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('P=? [ F "down" ]', 1),
        ('P=? [ F<=1 "down" ]', 1 - math.exp(-2)),
        ("P<0.1 [ F[0,1] broken ]", 1 - math.exp(-2)),
        ("Pmin=? [ up U<=fail/2 !up ]", 1 - math.exp(-2)),
        ('P=? [ F[1,1] "down" ]', DOWN_AT_1),
        ('P=? [ F=1 !"init" ]', DOWN_AT_1),
        ('S=? [ "down" ]', 0.4),
        ('filter(state, S>=0.5 [ "down" ], "init")', 0.4),
        ('R{"idle"}=? [ S ]', 4),
        ("R=? [ I=1 ]", 10 * DOWN_AT_1),
        ("R=? [ C<=1 ]", 10 * DOWN_UNTIL_1),
        ('R{"visits"}=? [ S ]', 0.4 * 3 + 0.6 * 7),
        ("R{2}=? [ C<=1 ]", 3 * DOWN_UNTIL_1 + 7 * (1 - DOWN_UNTIL_1)),
        ('R{"visits"}=? [ I=1 ]', 0),
        ('R{"visits"}=? [ F "down" ]', 3.5),
        ('R{"idle"}=? [ F "down" ]', 0),
        ('T=? [ F "down" ]', 0.5),
    ],
)
def test_each_kind_of_property(load, text, expected):
    assert value(load(UNIT, text)) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("P=? [ x>0 U x=top ]", 1 / 7),
        ("P=? [ x>1 U x=top ]", 0),
        ("P=? [ x>1 U x=1 ]", 1),
        ('P=? [ F "deadlock" & x=0 ]', 6 / 7),
        ("R=? [ F x=0 | x=top ]", 5 / 7),
        ("R{2}=? [ F x=0 | x=top ]", 12 / 7),
    ],
)
def test_paths_of_a_ruin(load, text, expected):
    assert value(load(RUIN, text, top=3)) == pytest.approx(expected, rel=1e-9)


def test_whether_an_until_fails_at_the_start_follows_the_parameters(load):
    (query,) = load(RUIN, "const int low = 1; P=? [ x>low U x=top ]", top=3).queries.values()
    assert [value(query), value(query.with_parameters(low=0))] == pytest.approx([0, 1 / 7])


@pytest.mark.parametrize("text", ["R{2}=? [ C<=1 ]", 'R{"visits"}=? [ F "down" ]', "P=? [ up U<=1 !up ]"])
def test_a_pickled_property_can_be_simulated(load, text):
    (query,) = load(UNIT, text).queries.values()
    result = rr.estimate(pickle.loads(pickle.dumps(query)), "crude", seed=1, threads=1)
    assert abs(result.value - value(query)) <= 4 * result.std_error


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("22/7", 22 / 7),
        ("10-3-2 + 2*3^2", 23),
        ("-2^2", 4),
        ("min(4, 2, 3) + max(1, 5)", 7),
        ("floor(2.5) + ceil(2.5) + round(2.5) + round(-1.5)", 7),
        ("mod(-1, 3) + func(pow, 2, 3) + log(8, 2)", 13),
        ("false ? 1 : true ? 2 : 3", 2),
        ("(false => false => false) ? 1 : 2", 1),
        ("(!1=2 & true | false <=> true) ? .5 : 2e0", 0.5),
    ],
)
def test_expressions(load, text, expected):
    model = load(module(f"x : [0..1]; [] x=0 -> ({text}) : (x'=1);"))
    assert rates_at_start(model) == [((1,), pytest.approx(expected))]


def test_synchronised_commands_multiply_their_rates_and_update_at_once(load):
    model = load("""ctmc
        global g : [0..9] init 4;
        module a x : [0..3] init 1; [go] true -> 2 : (x'=y) + 3 : (x'=0); [stuck] true -> (x'=3); endmodule
        module b y : int init 2; [go] true -> 5 : (y'=x); [stuck] false -> true; [] g<9 -> (g'=g+1); endmodule""")
    assert rates_at_start(model) == [((4, 0, 1), 15), ((4, 2, 1), 10), ((5, 1, 2), 1)]


def test_renaming_swaps_names_and_reaches_into_formulas(load):
    model = load("""ctmc
        const double r = 2; const double s = 3; formula speed = r * (1 + y);
        module a x : [0..1]; [one] x=0 -> speed : (x'=1); endmodule
        module b = a [ x=y, y=x, r=s, one=two ] endmodule""")
    assert rates_at_start(model) == [((0, 1), 3), ((1, 0), 2)]
    assert sorted(rr.tabulate(model).rates) == [2, 3, 4, 6]


SPEEDS = """ctmc const double c = 5; formula slow = 1; formula fast = 9; formula twice = 2*slow; formula own = 3 + 10*x;
    module a x : [0..1]; [{action}] x=0 -> {rate} : (x'=1); endmodule
    module b = a [ x=y, {renaming} ] endmodule"""


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("action", "rate", "renaming", "expected"),
    [
        ("", "slow", "slow=fast", 9),
        ("", "slow", "slow=c", 5),
        ("", "c", "c=fast", 9),
        ("", "slow + 2*fast", "slow=fast, fast=slow", 11),
        ("slow", "slow", "slow=go", 1),
    ],
)
def test_a_renaming_may_name_formulas(load, action, rate, renaming, expected):
    assert rates_at_start(load(SPEEDS.format(action=action, rate=rate, renaming=renaming)))[0] == ((0, 1), expected)


def test_a_copy_of_a_copy_may_rename_a_formula(load):
    text = SPEEDS.format(action="", rate="slow", renaming="c=c") + "module d = b [ y=z, slow=fast ] endmodule"
    assert rates_at_start(load(text))[0] == ((0, 0, 1), 9)


@pytest.mark.parametrize(
    ("rate", "renaming", "expected", "warning"),
    [("twice", "slow=fast", 2, "'slow' is not renamed inside"), ("slow", "slow=own", 3, "'x' is also renamed inside")],
)
def test_formulas_are_renamed_before_they_are_written_out(load, rate, renaming, expected, warning):
    with pytest.warns(UserWarning, match=f"line 3, column 12: .*{warning}"):
        model = load(SPEEDS.format(action="", rate=rate, renaming=renaming), "T=? [ F y=1 ]")
    assert value(model) == pytest.approx(1 / expected)


def test_a_power_of_a_power_groups_to_the_left_with_a_warning(load):
    with pytest.warns(UserWarning, match=r"read as \(a\^b\)\^c") as seen:
        model = load(module("x : [0..1];\n[] x=0 -> 2^3^2 : (x'=1);"), "P=? [ F<=2^-3^2 x=1 ]")
    assert value(model) == pytest.approx(1 - math.exp(-1))
    places = {re.search(r"\w+, line \d+, column \d+", str(each.message))[0] for each in seen}
    assert places == {"prism, line 5, column 14", "text, line 1, column 14"}
    assert {each.filename for each in seen} == {__file__}


@pytest.mark.filterwarnings("error")
def test_parentheses_and_self_loops_get_no_warning(load):
    model = load(module("x : [0..1]; [] x=0 -> (2^3)^2 + 2^(3^2) : (x'=1); [] x=0 -> (x'=0); [] true -> (x'=x+0);"))
    assert rates_at_start(model) == [((1,), 64 + 512)]


@pytest.mark.filterwarnings("error")
def test_a_warning_that_a_filter_raises_is_not_blamed_on_the_reader(load):
    with pytest.raises(UserWarning, match="Add parentheses"):
        load(module("x : [0..2^2^2];"))


def test_system_and_init_blocks(load):
    model = load("""ctmc
        module a x : [0..2]; [go] x<2 -> 2 : (x'=x+1); endmodule
        module b = a [ x=y ] endmodule
        system a ||| b endsystem
        init x=1 & 0=y endinit""")
    assert rates_at_start(model) == [((1, 1), 2), ((2, 0), 2)]


def test_variables_may_have_the_names_of_operators(load):
    text = module("P : [0..2]; S : [0..1]; X : [0..1]; [] P<2 & S<=0 -> (P'=P+1); [] X=0 -> (X'=1);")
    assert value(load(text, "P=? [ X<1 U P>=2 & S=0 ]")) == pytest.approx(0.25)


def test_a_properties_file_may_lack_names_and_semicolons(load):
    sheet = 'const double T = 1;\nlabel "gone" = !up;\nS=? [ "gone" ]\n// a remark\n"soon": P=? [ F<=T\n"gone" ]\n'
    queries = load(UNIT, sheet=sheet).queries
    assert {name: value(query) for name, query in queries.items()} == pytest.approx(
        {"property_1": 0.4, "soon": 1 - math.exp(-2)}
    )
    assert value(load(UNIT, 'P=? [ F[T,T] "gone" ]', sheet)) == pytest.approx(DOWN_AT_1)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("P=? [ F P>0.5 [ F up ] ]", "nested property"),
        ("S=? [ P>0.5 [ F up ] ]", "nested property"),
        ("2 - P=? [ F up ]", "calculation with properties"),
        ("P=? [ F (up U !up) ]", "Nested or combined temporal operators"),
        ("P=? [ X<=1 up ]", "bound on the operator X"),
        ("E [ F up ]", "operator E"),
        ("P=? [ F[2,1] up ]", "is empty"),
        ("P=? [ F up {false}{max} ]", "filter .* holds in no state"),
        ("R=? [ C ]", "total reward"),
        ('R{"idel"}=? [ S ]', "Did you mean 'idle'"),
        ("P=? [ F upp ]", "'upp' is not declared"),
        ("P=? [ F up", "line 1, column 18: .*expected .*']'"),
        ("P=? [ F<=T up ]", "--set T=VALUE"),
    ],
)
def test_a_refused_property_leaves_the_others_usable(load, text, cause):
    queries = load(UNIT, sheet=f'"bad": {text};\nconst double T;\n"good": S=? [ up ];').queries
    assert value(queries["good"]) == pytest.approx(0.6)
    with pytest.raises(rr.ModelError, match=cause):
        value(queries["bad"])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (UNIT.replace("ctmc", "mdp"), "line 1, column 1: The model type 'mdp' is not supported"),
        (UNIT.replace("ctmc", "ma"), "'ma' is not supported"),
        (UNIT.replace("ctmc", ""), "is an MDP"),
        ("", "no module"),
        (UNIT.replace("mend = 3;", "mend = 3"), r"model\.prism, line 5, column 1: Syntax error: expected ';' or an op"),
        (UNIT.replace("-> fail", "-> $"), r"line 9, column 12: Syntax error: expected an expression, but found '\$'"),
        (UNIT.replace("endmodule", ""), "line 13, column 9: Syntax error"),
        (RUIN, "--set top=VALUE"),
        (module("x : [0..1] init 2;"), "line 4, column 1: .* outside its bounds"),
        (module("x : clock;"), "'clock' is not supported"),
        (module("x : [0..1]; x : bool;"), "declared twice"),
        (module("x : [0..1]; [] x -> (x'=1);"), "guard must be a condition"),
        (module("x : [0..1]; [] true -> (y'=1);"), "updates 'y'"),
        (module("x : [0..1]; [] true -> (x'=1) & (x'=0);"), "assigned twice"),
        (module("x : [0..1]; [] true -> func(sin, x) : (x'=1);"), "no function 'sin'"),
        (module("x : [0..1]; [] true -> -1 : (x'=1);"), "not negative"),
        (module("x : [0..1]; [] f -> (x'=1);", "formula f = g; formula g = f;"), "in terms of itself"),
        (module("x : [0..1];", "const int n = 1/2;"), "whole number"),
        (module("x : [0..1];", "init x>1 endinit"), "no initial state"),
        (module("x : [0..1];", "module n = m [ y=z ] endmodule"), "must rename the variable 'x'"),
    ],
)
def test_a_faulty_model_is_refused_with_its_cause(load, text, cause):
    with pytest.raises(rr.ModelError, match=cause):
        load(text)


def test_only_a_declared_constant_can_be_set(load):
    with pytest.raises(rr.ModelError, match=r"no constant 'tpo'.*'top'"):
        load(RUIN, tpo=3)


@pytest.mark.parametrize("method", ["exact", "crude"])
@pytest.mark.parametrize("command", ["true -> (x'=x+1)", "x<3 -> (x'=x+2)", "x<=3 -> (x'=x+1)", "x=0 -> (x'=4)"])
def test_an_update_out_of_range_is_an_error(load, command, method):
    model = load(module(f"x : [0..3]; y : bool; [] {command}; [] true -> (y'=true);"), "P=? [ F<=9 y ]")
    with pytest.raises(rr.ModelError, match=r"'m line 4' sets 'x' to 4, outside its range \[0..3\]"):
        rr.estimate(model.queries["property_1"], method, seed=1, threads=1)


@pytest.mark.parametrize("newline", ["\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_files_from_windows(tmp_path, encoding, newline):
    (tmp_path / "UNIT.SM").write_text(UNIT, encoding, newline=newline)
    (tmp_path / "UNIT.CSL").write_text('// … déjà\nS=? [ "down" ]\n', encoding, newline=newline)
    assert value(rr.load(tmp_path / "UNIT.SM")) == pytest.approx(0.4)


def doubling(levels):
    return "formula f0 = x;" + "".join(f"formula f{i + 1} = f{i} * f{i};" for i in range(levels))


def copies(count):
    return "".join(f"module m{i} = m [ x=x{i} ] endmodule\n" for i in range(count))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        pytest.param(module("x : [0..1]; [] " + "!" * 5000 + "true -> (x'=1);"), "nested", id="nesting"),
        pytest.param(module("x : [0..1]; [] " + "(" * 10_000), "Parentheses", id="parentheses"),
        pytest.param(module("x : [0..1]; [] " + "x+" * 600_000), "words and signs", id="length"),
        pytest.param(module("x : [0..1]; [] true -> f60 : (x'=1);", doubling(60)), "operations", id="formulas"),
        pytest.param(module("x : bool; [a] x -> true; [a] !x -> true;", copies(60)), "combinations", id="actions"),
    ],
)
def test_limits(load, text, cause):
    with pytest.raises(rr.ModelError, match=f"{cause}.*limit"):
        load(text)


def test_the_limit_on_size(tmp_path):
    with (tmp_path / "huge.prism").open("wb") as file:
        file.truncate(limits.BYTES + 1)
    with pytest.raises(rr.ModelError, match="bytes, which is the limit"):
        rr.load(tmp_path / "huge.prism")


def test_a_long_sum_is_not_deep(load):
    model = load(module(f"x : [0..1]; [] x=0 -> {'+'.join(['1'] * 2000)} : (x'=1);"))
    assert rates_at_start(model) == [((1,), 2000)]


SHEET = 'const int T = 1; "a": P=? [ up U<=T "down" ]; R{"visits"}=? [ C<=min(T, 2) ]; S>0.5 [ !up ];'
TOKEN = re.compile(r'//.*|"\w+"|\w+\'?|->|<=|\.\.|\S')
STRANGE = ["1e999", "0", "/", "^", "-", "?", "..", "init", "func", "filter", "system", "global", '"', "/*", "\0", "é"]


@st.composite
def damaged(draw, text):
    tokens = [token for token in TOKEN.findall(text) if not token.startswith("//")]
    pieces = st.lists(st.sampled_from(sorted({*tokens, *STRANGE})) | st.text(max_size=2), max_size=2)
    for _ in range(draw(st.integers(0, 2))):
        at = draw(st.integers(0, len(tokens)))
        tokens[at : at + draw(st.integers(0, 2))] = draw(pieces)
    return " ".join(tokens)


@settings(max_examples=150, suppress_health_check=list(HealthCheck))
@given(text=damaged(UNIT + "module twin = unit [ up=on ] endmodule"), sheet=damaged(SHEET))
def test_damaged_text_gives_a_model_or_a_model_error(load, text, sheet):
    with suppress(rr.ModelError):
        assert str(load(text, sheet=sheet)).startswith("Model")
