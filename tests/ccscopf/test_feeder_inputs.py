"""What a study may say about a feeder, and what it is told otherwise."""

import pytest

import ccscopf
from acgrid.formats.dss.circuit import read_feeder
from ccscopf.rolling.timeline import Timeline

SOURCES = "name,bus,forecast_mw,power_ratio,inverter_mva,connection\n"


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return read_feeder(ccscopf.example("feeder", tmp_path_factory.mktemp("model")).parent / "feeder.dss")


@pytest.fixture
def study(tmp_path, model, monkeypatch):
    """Writes a study of the example feeder, whose script is run only once."""
    monkeypatch.setattr("ccscopf.study.loading.feeder.read_feeder", lambda *_: model)

    def write(keys="", **tables):
        (tmp_path / "feeder.dss").touch()
        (tmp_path / "study.toml").write_text(f'case = "feeder.dss"\n{keys}\n')
        for name, text in tables.items():
            (tmp_path / f"{name}.csv").write_text(text)
        return tmp_path / "study.toml"

    return write


@pytest.mark.parametrize(
    ("keys", "key", "cause"),
    [
        ('units = "t.csv"', "units", "for a transmission grid"),
        ('[limits]\nemergency_rating = "B"', "limits.emergency_rating", "for a transmission grid"),
        ("[risk.reactive]\nbudget = 1e-3", "risk.reactive", "for a transmission grid"),
        ('[response]\nparticipation = "optimize"', "response", "for a transmission grid"),
        ('[contingencies]\ngenerators = "all"', "contingencies.generators", "unknown key"),
        ('[contingencies]\nbranches = ["farm_wod"]', "contingencies.branches", "'line.farm_wood'?"),
        ("[contingencies]\nbranches = [3]", "contingencies.branches", "should be"),
        ('[contingencies]\nexclude = ["line.farm_wood"]', "contingencies.exclude", "not among"),
        ("[feeder]\nsell_price = 51.0", "feeder.sell_price", "above buy_price"),
        ("[feeder]\nvoltage_pu = [1.05, 0.95]", "feeder.voltage_pu", "low < high"),
        ('[feeder]\nfolders = ["absent"]', "feeder.folders", "no folder"),
    ],
)
def test_a_faulty_key_is_named(study, keys, key, cause):
    (problem,) = ccscopf.check(study(keys, t="row\n1")).problems
    assert problem.place.endswith(f"key {key}") and cause in problem.cause


def test_a_feeders_keys_are_refused_for_a_grid(tiny):
    tiny.write_text(tiny.read_text() + "[risk.inverter]\nbudget = 1e-3\n[feeder]\nbuy_price = 1.0\n")
    places = [problem.place.split()[-1] for problem in ccscopf.check(tiny).problems]
    assert sorted(places) == ["feeder", "risk.inverter"]


@pytest.mark.parametrize(
    ("key", "table", "cause"),
    [
        ("uncertainty.sources", SOURCES + "a,frm.1,0.1,,,", "did you mean 'farm'"),
        ("uncertainty.sources", SOURCES + "a,,0.1,,,", "a bus is needed"),
        ("uncertainty.sources", SOURCES + "a,hill,0.1,,,", "has no node 2, only 1"),
        ("uncertainty.sources", SOURCES + "a,farm.1.1,0.1,,,", "different nodes"),
        ("uncertainty.sources", SOURCES + "a,farm.1,0.1,,,delta", "between two nodes"),
        ("uncertainty.sources", SOURCES + "a,farm,0.1,,,star", "not wye or delta"),
        ("uncertainty.sources", SOURCES + "a,farm,0.1,0.2,0.3,", "decides its Q"),
        ("feeder.ratings", "element,amps\nline.absent,100", "the case has no line"),
        ("feeder.ratings", "element,amps\nline.farm_wood,0", "must be at least"),
        ("series.forecast", "time,buy_price,sell_price\n2026-01-01,10,20", "above the price to buy"),
        ("risk.overrides", "kind,element,budget\nvoltage,head.1,0.1", "has no voltage 'head.1'"),
    ],
)
def test_a_faulty_row_is_named(study, key, table, cause):
    (problem,) = ccscopf.check(study(f'{key} = "t.csv"', t=table)).problems
    assert problem.file.endswith("t.csv") and problem.place.startswith("line 2") and cause in problem.cause


def test_places_in_every_spelling(study):
    rows = ["FARM.3.1;", "farm,2;", "farm.2.0;", "Farm;Delta", "farm.1.2.3;", "house.1.2;"]
    table = (
        "name;bus;connection\n" + "".join(f"s{k};{row}\n" for k, row in enumerate(rows)) + "PVSystem.Barn;;"
    )
    loaded = ccscopf.load_study(study('uncertainty.sources = "t.csv"', t=table))
    wiring = loaded.wiring
    ports = [
        " ".join(wiring.port_names[k] for k in wiring.ports_of(wiring.sites[at])) for at in loaded.sources.bus
    ]
    wye, delta = "farm.1 farm.2 farm.3", "farm.1.2 farm.2.3 farm.1.3"
    assert ports == ["farm.1.3", "farm.2", "farm.2", delta, wye, "house.1.2", wye]
    assert wiring.feeder.infeeds == ()


def test_a_series_scales_the_nominal_loads_and_sets_the_prices(study):
    series = "time,load,load:bus:Hill,buy_price\n2026-01-01,1.391,0.1,80"
    loaded = ccscopf.load_study(study('series.forecast = "t.csv"', t=series))
    network, stated = Timeline(loaded).window(0)[0].step.network, loaded.step().network
    expected = [0.1 / 0.48 if load.bus == "hill" else 0.5 for load in loaded.wiring.sites]
    assert network.load / stated.load == pytest.approx(expected)
    assert (network.prices.buy, network.prices.selling) == (80, 80)


def test_outages_overrides_zones_and_covariances_go_by_name(study):
    keys = """[contingencies]
    branches = "all"
    file = "outages.csv"
    exclude = ["Transformer.Substation"]
    [[contingencies.outage]]
    name = "Both laterals"
    branches = ["Line.Farm_Wood", "line.mill_lake"]
    [uncertainty]
    load_std = 0.1
    correlation = 1.0
    zones = "zones.csv"
    covariance = "covariance.csv"
    [risk]
    overrides = "overrides.csv"
    """
    tables = {
        "outages": "name,branches\nbank,capacitor.church\n",
        "zones": "bus,zone\nHill,east\nhouse,east",
        "covariance": "name,load.farm\nload.farm,0.0004",
        "overrides": "kind,element,outage,model\nvoltage,Hill.1,LINE.farm_wood,none",
    }
    step = ccscopf.load_study(study(keys, **tables)).step()
    assert len(step.listed) == 12 and step.outages.ids[-2:] == ("Both laterals", "bank")
    assert [(own.element, own.outage) for own in step.risk.overrides] == [("hill.1", "line.farm_wood")]
    names = [step.wiring.sites[site].name for site in step.errors.bus]
    weights = [[name in ("load.hill", "load.house", "load.farm") for name in names]]
    total = step.errors.distribution.project(step.errors.power_ratio * 0 + weights)
    assert total.std[0] ** 2 == pytest.approx((0.048 + 0.0012) ** 2 + 0.0004)
