"""Campaign files as people save and type them."""

import codecs
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flows.campaign.file import MAX_BYTES
from flows.engine.preparation import prepare_run
from flows.reading import load, parse
from nlce.errors import InputError

CLEAN = """# Größe
[model]
lattice = "square"
h = 1.0
J = 0.5

[expansion]
max_sites = 4
"""


def loaded(text, *overrides):
    Path("c.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return load("c.toml", overrides).tables


@pytest.mark.parametrize(
    "variant",
    [
        codecs.BOM_UTF8 + CLEAN.encode(),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("square", "Square").replace("J =", "j =").replace("[model]", "[Model]"),
        CLEAN.replace("1.0", "1").replace("= 4", "= 4.0"),
        CLEAN.replace("0.5", '"0.5"').replace("= 4", '= "4"'),
    ],
    ids=lambda variant: "",
)
def test_a_variant_is_the_clean_file(variant):
    assert loaded(variant) == loaded(CLEAN)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.5", "0,5", "line 5: .*decimal comma"),
        ("0.5", '"0,5"', "line 5: model.J: .*decimal comma"),
        ("0.5", "[0,1, 0,2]", "line 5: model.J: .*decimal comma"),
        ("0.5", "nan", "line 5: model.J: expected a finite number"),
        ("0.5", "-inf", "line 5: model.J: expected a finite number"),
        ("0.5", "true", "line 5: model.J: expected a number"),
        ("0.5", "[]", "line 5: model.J: a list must hold"),
        ("0.5", "{ start = 0, stop = 1, num = 1e12 }", "model.J: num must be between"),
        ("1.0", "0.0", "reference: .*degenerate ground state.*reference.ordered = true"),
        ('"square"', "square", "line 3: .*text needs quotes"),
        ('"square"', "“square”", "line 3: .*typographic quotes"),
        ('"square"', '"sqare"', "line 3: model.lattice: .*did you mean square"),
        ("max_sites", "max_site", "line 8: expansion.max_site: .*did you mean max_sites"),
        ("[expansion]", "[expansoin]", "line 7: .*did you mean expansion"),
        ("= 4", "= 0", "line 8: expansion.max_sites: "),
        ("= 4", "= 4.5", "line 8: expansion.max_sites: expected a whole number"),
        ("= 4", "= 1_000_000", "line 8: expansion.max_sites: "),
        ("= 4", "= 200", "line 8: expansion.max_sites: .*do not fit into any memory"),
        ("= 4", "= 20\n[compute]\nmemory_gb = 0.5", "line 8: expansion.max_sites: .*GB of memory"),
        ("= 4", "= 4\n[cluster]\ncells = [2, 2]", "exactly one of"),
        ("= 4", "= 4\n[output]\nk_over_pi = [[0]]", "line 10: output.k_over_pi: each k needs 2"),
        ("= 4", '= 4\n[solver]\nlayers = "N/0"', "line 10: solver.layers: expected"),
        ("J = 0.5", "J = 0.5\nj = 0.4", "J is given twice"),
    ],
)
def test_a_mistake_is_named_before_any_work(old, new, message):
    Path("c.toml").write_text(CLEAN.replace(old, new))
    with pytest.raises(InputError, match=message):
        prepare_run("c.toml")
    assert not Path("results").exists()


def test_a_name_is_any_one_line():
    assert loaded('name = "👩\u200d🔬 a\xa0b"\n' + CLEAN)["name"] == "👩\u200d🔬 a\xa0b"
    with pytest.raises(InputError, match="line 1: name: expected one line"):
        loaded('name = "a\\u001b[0m"\n' + CLEAN)


def test_limits():
    with pytest.raises(InputError, match="at most 4 MB"):
        loaded(b"#" * (MAX_BYTES + 1))
    sweep = "{start=0.1, stop=1, num=5000}"
    with pytest.raises(InputError, match="25,000,000 points"):
        loaded(CLEAN, f"model.J={sweep}", f"model.h={sweep}")
    with pytest.raises(InputError, match=r"output\.k_over_pi"):
        parse(loaded(CLEAN) | {"output": {"k_over_pi": [[0, 0]] * 100_001}})


def test_overrides():
    assert loaded(CLEAN, "model.j=0.25") == loaded(CLEAN.replace("0.5", "0.25"))
    assert loaded(CLEAN, "solver.layers=N")["solver"]["layers"] == "N"
    with pytest.raises(InputError, match=r"--set solver\.sed: .*did you mean seed"):
        loaded(CLEAN, "solver.sed=1")


def test_a_range_holds_the_numbers_that_one_would_type():
    assert loaded(CLEAN, "model.J={start=0.1, stop=0.3, num=3}") == loaded(
        CLEAN, "model.J=[0.1, 0.2, 0.3]"
    )


@pytest.mark.slow
@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(st.text(min_size=1, max_size=200).filter(lambda name: name.isprintable() and name.strip()))
def test_any_name_is_one_plain_part_of_a_path(name):
    campaign = parse(
        {"name": name, "model": {"lattice": "chain", "J": 0.5}, "expansion": {"max_sites": 2}}
    )
    assert campaign.name == name
    assert Path(campaign.default_store).parent == Path("results")
    assert campaign.slug[0] not in ".-"
    assert not set(campaign.slug) & set("/\\ *?[]$`'\"")


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from(["model", "expansion", "solver", "device", "output", "compute"]),
    st.sampled_from(["lattice", "terms", "J", "couplings", "layers", "k_over_pi", "backend"]),
    st.recursive(
        st.one_of(st.booleans(), st.floats(), st.integers(), st.sampled_from(["", "XX", "N"])),
        lambda inner: (
            st.lists(inner, max_size=3)
            | st.dictionaries(st.sampled_from(["Z", "pauli", "sites", "num"]), inner, max_size=2)
        ),
        max_leaves=5,
    ),
)
def test_any_value_is_taken_or_refused_by_its_key(table, key, value):
    tables = {"model": {"lattice": "chain", "J": 0.5}, "expansion": {"max_sites": 2}}
    tables[table] = tables.get(table, {}) | {key: value}
    try:
        assert parse(tables).points
    except InputError as error:
        assert str(error).startswith(table)
