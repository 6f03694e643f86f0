import pandas as pd
import pytest
from helpers import SIZING, problem_of
from hypothesis import given
from hypothesis import strategies as st

import wdn_opt
from wdn_opt.files.numbers import decimal_marks, parse_number


def catalogue(folder, content):
    path = folder / "prices.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    found = problem_of(folder, catalogues={"c": {"file": str(path)}}).config.catalogues["c"]
    return found.diameter, found.cost


@pytest.mark.parametrize(
    "content",
    [
        "diameter,cost\n100,45.5\n250,1200",
        "diameter_mm,cost_usd_km\n100,45500\n250,1200000",
        "Price list, 2026\n\nDIAMETER;Cost\n;\n250;1.200,00\n\n100;45,5\n",
        "sep=;\nnote;Price (€/m);DN [mm]\nPVC;45,50 €;100\nfonte;1 200;250".encode("cp1252"),
        "Diameter (cm)\tcost per km\r\n10\t45500\r\n25\t1200000\r\n".encode("utf-16"),
        '\ufeff"diameter_m","Unit cost (USD)",\n0.1,$45.50,\n0.25,"$1,200",\n',
    ],
)
def test_price_lists_as_people_save_them(tmp_path, content):
    assert catalogue(tmp_path, content) == ([100, 250], [45.5, 1200])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("diameter;cost\n100;45\n250;1.200", "line 3: cost '1.200' is ambiguous"),
        ('diameter,cost\n100,"1,200"', "line 2: cost '1,200' is ambiguous"),
        ("diameter\tcost\n1.000\t1.200", "line 2: diameter '1.000' is ambiguous"),
        ("diameter,cost ($M/km)\n100,1", "in full"),
        ("diameter,cost\n100,45,5", "line 2: more values than the header"),
        ("diameter,cost\n100,ask", "line 2: cost 'ask' is not a number"),
        ("diameter,cost\n100,", "line 2: cost is empty"),
        ("diameter,cost\n100,1\n100,2", "line 3: diameter 100 again"),
        ("diameter,cost\n100,-1", "line 2: .*cost of 0 or more"),
        ("diameter,cost 2025,cost 2026\n100,1,2", "'cost 2025' and 'cost 2026'"),
        ("diameter (cubits),cost\n100,1", "'cubits' after diameter"),
        ("diameter,cost (kEUR/m)\n100,1", "in full"),
        ("diameter,kost\n100,1", "no column named cost"),
        ("diameter,cost\n", "no rows"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(tmp_path, content, message):
    with pytest.raises(wdn_opt.InputError, match=rf"prices\.csv.*{message}"):
        catalogue(tmp_path, content)


@given(
    st.integers(-(10**11), 10**11),
    st.sampled_from([(",", "."), (".", ","), (" ", ","), ("'", "."), ("", ",")]),
)
def test_numbers_in_any_convention(cents, marks):
    cell = f"{cents / 100:,.2f}".translate({ord(","): marks[0], ord("."): marks[1]})
    assert decimal_marks([cell]) == {marks[1]}
    assert parse_number(cell, None) == cents / 100


def test_a_graph_saved_by_a_spreadsheet(tmp_path):
    (tmp_path / "g.csv").write_bytes(
        "Réseau\nFlow (L/s);To;FROM\n;B;É\n2,5;É;\n;B;É\n;;\n2,5;;B".encode("cp1252")
    )
    assert wdn_opt.max_entropy(tmp_path / "g.csv").links.values.tolist() == [["É", "B", 1.25]] * 2


def test_designs_in_any_order_and_unit(tmp_path):
    (tmp_path / "d.csv").write_text("Pipe;Diameter (m);Design\nP3;0,1;b\nP1;0,2;b\nP2;0,15;b")
    found = wdn_opt.evaluate(problem_of(tmp_path, **SIZING), tmp_path / "d.csv")
    assert found.pressure.J2["b", "base"] == pytest.approx(42.873, abs=0.002)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([("P1", 100), ("P2", 100)], "no size for pipe P3"),
        ([("P1", 120)], "line 2: diameter 120 mm is not in the catalogue"),
        ([("P11", 100)], "line 2: .*'P11'.*'P1'"),
        ([("P1", 100), ("P1", 150)], "line 3: pipe P1 contradicts"),
    ],
)
def test_bad_designs(tmp_path, rows, message):
    with pytest.raises(wdn_opt.InputError, match=message):
        wdn_opt.evaluate(
            problem_of(tmp_path, **SIZING), pd.DataFrame(rows, columns=["pipe", "diameter"])
        )


def test_a_diameter_on_a_pipe_that_is_left_alone_is_refused():
    with pytest.raises(wdn_opt.InputError, match="'none' lays no pipe"):
        wdn_opt.evaluate("new-york", pd.DataFrame({"pipe": [7], "action": "none", "diameter": 144}))


def test_a_roughness_height_is_converted_and_other_columns_are_noted(tmp_path):
    (tmp_path / "p.csv").write_text("Size,Price,Roughness (in),Maker\n100,5,0.01,Acme")
    problem = problem_of(tmp_path, catalogues={"c": {"file": str(tmp_path / "p.csv")}})
    assert problem.config.catalogues["c"].roughness == pytest.approx([0.254])
    assert "ignored the column 'Maker'" in problem.notes[0]
