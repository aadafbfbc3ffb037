"""SBML models, against the means of birth and death processes."""

import math
import sys

import pytest

import rarerust as rr

libsbml = pytest.importorskip("libsbml")

SPECIES = {"X": {"InitialAmount": 10}}
DECAYED = 10 * math.exp(-1)


def fill(element, **attributes):
    for key, value in attributes.items():
        getattr(element, f"set{key}")(libsbml.parseL3Formula(value) if key == "Math" else value)
    return element


def network(law="k * X", species=SPECIES, reactants=("X",), products=(), size=1.0, level=(3, 2), edit=None):
    """Return the text of a model with one reaction. `edit` may add to the model and the reaction."""
    document = libsbml.SBMLDocument(*level)
    model = fill(document.createModel(), Id="cell")
    fill(model.createCompartment(), Id="room", Size=size, Constant=True)
    fill(model.createParameter(), Id="k", Value=1.0, Constant=True)
    usual = {"Compartment": "room", "HasOnlySubstanceUnits": True, "BoundaryCondition": False, "Constant": False}
    for name, own in species.items():
        fill(model.createSpecies(), Id=name, **usual | own)
    reaction = fill(model.createReaction(), Id="decay", Reversible=False, Fast=False)
    for names, create in ((reactants, reaction.createReactant), (products, reaction.createProduct)):
        for name in dict.fromkeys(names):
            fill(create(), Species=name, Stoichiometry=float(names.count(name)), Constant=True)
    fill(reaction.createKineticLaw(), Math=law)
    if edit:
        edit(model, reaction)
    return libsbml.writeSBMLToString(document)


def mean(model, name="X"):
    return rr.estimate(model.value_at(model[name], 1), "exact", threads=1).value


@pytest.mark.filterwarnings("ignore:.*the default of level 2")
@pytest.mark.parametrize("level", [(2, 1), (2, 4), (3, 1), (3, 2)])
def test_a_local_parameter_shadows_a_global_one(load, level):
    def local(_, reaction):
        law = reaction.getKineticLaw()
        fill(law.createLocalParameter() if level[0] == 3 else law.createParameter(), Id="k", Value=2.0)

    text = network(level=level, edit=local)
    assert mean(load(text, parameters={"k": 9})) == pytest.approx(10 * math.exp(-2))
    assert mean(load(text, parameters={"decay.k": 1})) == pytest.approx(DECAYED)


def test_a_kinetic_law_gets_no_combinatorial_factor(load):
    model = load(network("k * X * (X - 1)", {"X": {"InitialAmount": 2}}, ("X", "X")))
    assert mean(model) == pytest.approx(2 * math.exp(-2))


@pytest.mark.parametrize("fixed", ["BoundaryCondition", "Constant"])
def test_a_fixed_species_is_not_used_up(load, fixed):
    species = {"X": {"InitialAmount": 3, fixed: True}, "Y": {"InitialAmount": 0}}
    assert mean(load(network(species=species, products=("Y", "Y"))), "Y") == pytest.approx(6)


def test_a_law_reads_a_concentration_and_a_query_an_amount(load):
    species = {"X": {"InitialConcentration": 100.0, "HasOnlySubstanceUnits": False}}
    assert mean(load(network("k * X * room", species, size=0.1))) == pytest.approx(DECAYED)


def concentration(value):
    return {"X": {"InitialConcentration": value, "HasOnlySubstanceUnits": False}}


def starting_at(formula):
    return network(edit=lambda m, _: fill(m.createInitialAssignment(), Symbol="X", Math=formula))


@pytest.mark.parametrize(
    "text",
    [
        network(species=concentration(1e-6), size=1e-15),
        network(species=concentration(9e-7)),
        network(species=concentration(10.00001)),
        network(species={"X": {"InitialAmount": 1e-21}}),
        starting_at("1e-9 * k"),
        starting_at("-1e-9 * k"),
        starting_at("k - 0.9999999"),
        starting_at("piecewise(1e-20, k > 0, 1)"),
    ],
    ids=range(8),
)
def test_a_fraction_of_a_molecule_is_refused_however_small(load, text):
    with pytest.raises(rr.ModelError, match=r"line \d+: The initial amount of 'X' counts molecules"):
        load(text)


def test_a_fraction_is_refused_at_other_parameter_values(load):
    model = load(network(species=concentration(10.0)))
    with pytest.raises(rr.ModelError, match="whole number, not 1e-14"):
        rr.estimate(model.value_at(model["X"], 1).with_parameters(room=1e-15), threads=1)


@pytest.mark.parametrize(
    ("text", "count"),
    [
        (network(species=concentration(100.0), size=0.07), 7),
        (network(species=concentration(3.3333333), size=3.0), 10),
        (network(species=concentration(0.0), size=1e-15), 0),
        (starting_at("0.1 * k + 0.2 * k - 0.3"), 0),
        (starting_at("max(0, 0.1 * k + 0.2 * k - 0.3)"), 0),
    ],
    ids=range(5),
)
def test_rounding_error_is_removed_from_an_amount(load, text, count):
    assert len(rr.tabulate(load(text))) == count + 1


def in_units(level=(3, 2), species=None, defined=None, **model_units):
    def edit(model, _):
        fill(model, **model_units)
        if defined:
            name, kind, scale, multiplier = defined
            unit = fill(model.createUnitDefinition(), Id=name).createUnit()
            fill(unit, Kind=libsbml.UnitKind_forName(kind), Scale=scale, Multiplier=multiplier, Exponent=1)

    own = {"SubstanceUnits": species} if species else {}
    return network(species={"X": SPECIES["X"] | own}, level=level, edit=edit)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"SubstanceUnits": "mole"}, "'X' is in moles"),
        ({"SubstanceUnits": "item", "species": "gram"}, "'X' is in grams"),
        ({"SubstanceUnits": "item", "ExtentUnits": "mole"}, "reactions is in moles"),
        ({"SubstanceUnits": "nmol", "defined": ("nmol", "mole", -9, 1.0)}, r"'nmol' \(1e-09 mole\)"),
        ({"species": "many", "defined": ("many", "item", 3, 1.0)}, r"'many' \(1000 item\)"),
        ({"level": (2, 4)}, "moles, the default of level 2"),
        ({"level": (2, 4), "defined": ("substance", "mole", -6, 1.0)}, "1e-06 mole"),
    ],
)
def test_another_unit_than_molecules_gets_one_warning(load, options, words):
    with pytest.warns(UserWarning, match=f"{words}.*read as a count of molecules") as seen:
        model = load(in_units(**options))
    assert (len(seen), mean(model)) == (1, pytest.approx(DECAYED))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"SubstanceUnits": "item", "ExtentUnits": "item"},
        {"SubstanceUnits": "mole", "species": "dimensionless"},
        {"SubstanceUnits": "one", "defined": ("one", "mole", -24, 1.66)},
        {"level": (2, 4), "species": "item"},
        {"level": (2, 4), "defined": ("substance", "item", 0, 1.0)},
    ],
)
def test_molecules_get_no_warning(load, options):
    assert mean(load(in_units(**options))) == pytest.approx(DECAYED)


@pytest.mark.filterwarnings("error")
def test_a_reaction_with_no_net_change_gets_no_warning(load):
    assert mean(load(network(products=("X",)))) == pytest.approx(10)


def test_functions_rules_and_initial_assignments(load):
    def add(model, _):
        fill(model.createFunctionDefinition(), Id="scaled", Math="lambda(X, k, X * k)")
        for name in ("flux", "first"):
            fill(model.createParameter(), Id=name, Constant=name == "first")
        fill(model.createAssignmentRule(), Variable="flux", Math="scaled(k, X)")
        fill(model.createInitialAssignment(), Symbol="X", Math="20 * k")
        fill(model.createInitialAssignment(), Symbol="first", Math="flux")

    model = load(network("20 * flux / first", edit=add))
    assert [mean(model), mean(model, "flux")] == pytest.approx([2 * DECAYED] * 2)


@pytest.mark.parametrize(
    "one",
    [
        "root(3, 8) - log10(10)",
        "ln(exponentiale) * abs(-1)",
        "piecewise(5, X > 99, 1, xor(true, X < 0), 7)",
        "rem(7, 3) * quotient(7, 4)",
        "cosh(1)^2 - sinh(1)^2",
        "factorial(3) / 6e0",
    ],
)
def test_mathematics(load, one):
    assert mean(load(network(f"({one}) * X"))) == pytest.approx(DECAYED)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_property_poses_the_question_in_any_encoding(load, encoding):
    model = load(network() + "<!-- déjà vu -->", encoding, property="P=? [ F<=1 X=0 ]")
    assert rr.estimate(model.queries["property_1"], threads=1).value == pytest.approx((1 - math.exp(-1)) ** 10)


def event(model, _):
    trigger = fill(model.createEvent(), Id="reset", UseValuesFromTriggerTime=True).createTrigger()
    fill(trigger, Math="X < 2", InitialValue=True, Persistent=True)
    fill(model.getEvent(0).createDelay(), Math="1")
    fill(model.getEvent(0).createEventAssignment(), Variable="X", Math="5")


def implicit(model, _):
    model.getParameter("k").setConstant(False)
    fill(model.createAlgebraicRule(), Math="k - 1")


ENTITY = '<!DOCTYPE sbml [<!ENTITY more SYSTEM "more.xml">]><sbml '
PACKAGE = '<sbml xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true" '
SUBMODEL = '<comp:listOfSubmodels><comp:submodel comp:id="a" comp:modelRef="b"/></comp:listOfSubmodels></model>'


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (network(edit=event), "line .*Delayed events are not supported.*'reset'"),
        (network(edit=lambda m, _: fill(m.createRateRule(), Variable="k", Math="1")), "Rate rules"),
        (network(edit=implicit), "Algebraic rules"),
        (network("X - k * X^2", edit=lambda _, reaction: reaction.setReversible(True)), "'decay' is reversible"),
        (network(level=(3, 1), edit=lambda _, reaction: reaction.setFast(True)), "fast"),
        (network(edit=lambda _, reaction: reaction.unsetKineticLaw()), "no kinetic law"),
        (network(edit=lambda m, _: m.getParameter("k").unsetValue()), "--set k=VALUE"),
        (network("time * X"), "dependence on time"),
        (network("delay(X, 1)"), "'delay' is not supported"),
        (network("q * X"), "'q' in the definition of 'decay' is not declared"),
        (network(species={"X": {"InitialAmount": 0.5}}), "whole number"),
        (network().replace("<sbml ", ENTITY), "DOCTYPE"),
        (network().replace("<sbml ", PACKAGE).replace("</model>", SUBMODEL), "package 'comp'"),
        (network().replace("</model>", ""), r"line \d+, column \d+: Syntax error in XML"),
        (network().replace("<ci> k </ci>", "<apply><minus/>" * 600 + "<cn>1</cn>" + "</apply>" * 600), "nested"),
        ("<html/>", "not SBML"),
    ],
    ids=lambda text: text if len(text) < 60 else "",
)
def test_what_is_not_supported_is_refused_by_name(load, text, cause):
    with pytest.raises(rr.ModelError, match=cause):
        load(text)


def test_without_the_library_the_extra_is_named(load, monkeypatch):
    text = network()
    monkeypatch.setitem(sys.modules, "libsbml", None)
    with pytest.raises(rr.ModelError, match=r"rarerust\[sbml\]"):
        load(text)
