"""Files and flags as people write them."""

import pytest
from pytest import approx
from typer.main import get_command

import ccscopf
from acgrid.text import read_text
from ccscopf.commands.cli import app
from ccscopf.study.inputs.tables import read_table

CASE = """function mpc = grid
mpc.version = '2'; mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 50 0 0 0 1 1 0 230 1 1.1 0.9];
mpc.gen = [1 50 0 99 -99 1 100 1 200 0];
mpc.branch = [1 2 0 0.1 0 0 0 0 0 0 1];
mpc.gencost = [2 0 0 2 PRICE 0];
"""
ROLL = 'contingencies = {branches = "none", generators = "none"}\nseries.forecast = "f.csv"\n'


def study(folder, keys, price=10, **tables):
    (folder / "grid.m").write_text(CASE.replace("PRICE", str(price)))
    for name, text in tables.items():
        (folder / f"{name}.csv").write_text(text)
    (folder / "study.toml").write_text(f'case = "grid.m"\n{keys}\n')
    return folder / "study.toml"


@pytest.mark.parametrize("mark", ["#N/A", "NaN", "n/a"])
@pytest.mark.parametrize(
    ("key", "table", "column"),
    [
        ("contingencies.file", "name,branches,generators\nPlant,1,{}\n", "generators"),
        ("contingencies.file", "name,branches,generators\nPlant,{},1\n", "branches"),
        ("risk.overrides", "kind,element,budget\nthermal,{},0.1\n", "element"),
        ("risk.overrides", "kind,outage,budget\nthermal,{},0.1\n", "outage"),
    ],
)
def test_a_failed_look_up_is_no_blank(tmp_path, mark, key, table, column):
    with pytest.raises(ccscopf.InputError, match=f"line 2, column '{column}'.*is not a value"):
        ccscopf.load_study(study(tmp_path, f'{key} = "t.csv"', t=table.format(mark)))


def test_a_stray_nul_is_passed_over_but_not_one_that_may_hide_a_character(tmp_path):
    path = tmp_path / "t.txt"
    path.write_bytes(b"first=1\x00\r\n\x00second=2 \x00third=3\n\x00")
    assert read_text(path) == "first=1\nsecond=2 third=3\n"
    for damaged in (b"first=1\nsecond=2\x000\n", b"a line\n" + b"\x00" * 5 + b"\nand more" * 9):
        path.write_bytes(damaged)
        with pytest.raises(ccscopf.InputError, match=r"line 2.*NUL"):
            read_text(path)


def test_a_price_may_have_its_currency_and_nothing_else_may(tmp_path):
    (tmp_path / "t.csv").write_text(
        'buy_price,sell_price,load\n$40,$3,$5\n"-$1,200.50",4 €,6\n', encoding="utf-8"
    )
    table = read_table(tmp_path / "t.csv", ["buy_price"], None)
    assert table.numbers("buy_price").tolist() == [40, -1200.5]
    for column in ("sell_price", "load"):
        with pytest.raises(ccscopf.InputError, match="is not a number"):
            table.numbers(column)


def test_an_hourly_forecast_holds_for_its_quarter_hours(tmp_path):
    keys = ROLL + "horizon = {step_minutes = 15, start = 2024-03-15T00:30:00Z}"
    forecast = "time,load\n2024-03-15T00:00Z,{}\n2024-03-15T01:00Z,30\n"
    roll = ccscopf.roll(study(tmp_path, keys, f=forecast.format(20)), tmp_path / "out", workers=0)
    assert roll.steps["cost"].tolist() == approx([200] * 2 + [300] * 4, rel=1e-5)
    with pytest.raises(ccscopf.InputError, match=r"line 2.*empty"):
        ccscopf.roll(study(tmp_path, keys, f=forecast.format("")), tmp_path / "other", workers=0)


def test_a_full_battery_takes_turns_where_the_price_is_negative(tmp_path):
    """Each pair of hours burns 10 / 0.9 − 10 · 0.9 MWh at −5 $/MWh."""
    tables = {
        "f": "time,load\n" + "".join(f"2024-03-15T0{hour}:00Z,50\n" for hour in range(4)),
        "s": "name,bus,power_mw,energy_mwh,initial_mwh,charge_efficiency,discharge_efficiency\n"
        "B,2,20,10,10,0.9,0.9\n",
    }
    path = study(tmp_path, ROLL + 'storage = "s.csv"\nhorizon.lookahead = 4', -5, **tables)
    roll = ccscopf.roll(path, tmp_path / "out", workers=0)
    assert roll.steps["cost"].sum() == approx(-5 * (200 + 2 * (10 / 0.9 - 9)), abs=0.01)


def test_every_command_takes_quiet():
    for command in get_command(app).commands.values():
        assert any("--quiet" in parameter.opts for parameter in command.params), command.name
