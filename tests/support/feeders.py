"""Small feeders of every make, drawn from a seed."""

import numpy as np

_CODES = """
New Linecode.c3 nphases=3 units=km normamps=260 rmatrix=[0.4 | 0.1 0.42 | 0.11 0.1 0.4]
~ xmatrix=[0.7 | 0.3 0.68 | 0.25 0.28 0.7] cmatrix=[9 | -3 9 | -1 -2 9]
New Linecode.c2 nphases=2 units=km normamps=150 rmatrix=[0.8 | 0.12 0.8] xmatrix=[0.8 | 0.3 0.8]
New Linecode.c1 nphases=1 units=km normamps=150 rmatrix=[0.8] xmatrix=[0.8]
"""
_ZIP = "zipv=[0.2 0.5 0.3 0.6 0.1 0.3 0]"


def random_feeder(seed):
    """Its script, and where a source may connect. One in four is ungrounded, and half have a loop."""
    rng, floats = np.random.default_rng(seed), seed % 4 == 3
    lines = [
        "Clear",
        f"New Circuit.f{seed} basekv=69 pu={rng.uniform(1.0, 1.04):.4f} angle=30 MVAsc3=800 MVAsc1=600",
        f"New Transformer.sub buses=[sourcebus b0] conns=[delta {'delta' if floats else 'wye'}]",
        "~ kVs=[69 12.47] kVAs=[8000 8000] XHL=5 %loadloss=0.5",
        "New RegControl.sub transformer=sub winding=2 vreg=123 band=2 ptratio="
        + ("103.9" if floats else "60"),
        _CODES,
    ]
    phases, places = {"b0": [1, 2, 3]}, []
    for k in range(1, int(rng.integers(6, 11))):
        parent = f"b{rng.integers(max(0, k - 3), k)}"
        whole = k < 4 or floats or rng.random() < 0.6
        own = sorted(rng.permutation(phases[parent])[: 3 if whole else rng.integers(1, 3)].tolist())
        phases[f"b{k}"], nodes = own, "".join(f".{node}" for node in own)
        length = f"length={rng.uniform(0.5, 2.5):.2f} units=km"
        lines.append(f"New Line.l{k} bus1={parent}{nodes} bus2=b{k}{nodes} linecode=c{len(own)} {length}")
        where, place = _connection(rng, f"b{k}", own, floats)
        size = f"kW={rng.uniform(80, 500):.0f} pf={rng.uniform(0.88, 1):.2f}"
        lines.append(f"New Load.d{k} {where} {size} model={rng.integers(1, 9)} {_ZIP}")
        places.append(place)
    if seed % 2:
        lines.append("New Line.tie bus1=b0 bus2=b3 linecode=c3 length=6 units=km")
    lines += _extras(rng, floats)
    lines += [
        f"Set LoadMult={rng.uniform(0.8, 1.2):.2f} VoltageBases=[69 12.47 0.416 0.208]",
        "CalcV",
        "Solve",
    ]
    return "\n".join(lines) + "\n", places


def _connection(rng, bus, phases, floats):
    sort = rng.integers(1 + 2 * (len(phases) > 1) if len(phases) < 3 else 4)
    if len(phases) == 3 and sort >= 2:
        return f"bus1={bus} kV=12.47 conn={'delta' if floats or sort == 3 else 'wye'}", bus
    if sort or floats:
        port = bus + "".join(f".{node}" for node in sorted(rng.permutation(phases)[:2]))
        return f"bus1={port} phases=1 conn=delta kV=12.47", port
    port = f"{bus}.{rng.choice(phases)}"
    return f"bus1={port} phases=1 kV=7.2", port


def _extras(rng, floats):
    connection = "delta" if floats else "wye"
    extras = [
        f"""New Capacitor.c bus1=b2 kV=12.47 kvar=300 conn={connection}
        New CapControl.c capacitor=c element=line.l2 type=current ON={rng.choice([5, 500])} OFF=1
        CTratio=1""",
        f"""New Transformer.tap phases=1 windings=3 XHL=2 XHT=2 XLT=1.4 %Rs=[0.6 1.2 1.2]
        ~ kVAs=[50 50 50] kVs=[{12.47 if floats else 7.2} 0.12 0.12]
        ~ buses=[b1.1{".2" * floats} home.1.0 home.0.2]
        New Load.home bus1=home.1 phases=1 kV=0.12 kW=8 pf=0.95
        New Load.stove bus1=home.1.2 phases=1 kV=0.24 kW=9 pf=1 model=2""",
        """New Transformer.four buses=[b3 lv.1.2.3.4] conns=[delta wye] kVs=[12.47 0.416] kVAs=[400 400] XHL=4
        New Reactor.earth phases=1 bus1=lv.4 bus2=lv.0 R=2 X=0
        New Line.four phases=4 bus1=lv.1.2.3.4 bus2=end.1.2.3.4 length=0.1 units=km
        ~ rmatrix=[0.3 | 0.05 0.3 | 0.05 0.05 0.3 | 0.05 0.05 0.05 0.3]
        ~ xmatrix=[0.5 | 0.4 0.5 | 0.4 0.4 0.5 | 0.4 0.4 0.4 0.5]
        New Load.shop bus1=end.1.4 phases=1 kV=0.24 kW=20 pf=0.95
        New Load.hall bus1=end.1.2.3.4 kV=0.416 kW=45 pf=0.9""",
        f"New PVSystem.roof bus1=b2 kV=12.47 conn={connection} kVA=300 Pmpp=280 irradiance=0.8 pf=0.97",
        f"New Generator.hydro bus1=b3 kV=12.47 conn={connection} kW=150 kvar=40",
        f"New Storage.pack bus1=b1 kV=12.47 conn={connection} kWrated=100 %stored=50 state=charging",
    ]
    return [extra for extra in extras if rng.random() < 0.5]


def write_feeder(folder, seed):
    (folder / "feeder.dss").write_text(random_feeder(seed)[0])
    return folder / "feeder.dss"


_RULES = (
    'model = "weighted"',
    'model = "weighted"\nbudget = 1e-3',
    'model = "weighted"\nweight = "quadratic"\nbudget = 1e-5',
    'model = "chance"\nepsilon = 0.02',
    'model = "chance"\nepsilon = 0.003',
    'model = "chance"\nepsilon = 0.02\ntwo_sided = true',
    'model = "chance"\nepsilon = 0.05\nmargins = "samples"\nsamples = 4000',
    'model = "chance"\nepsilon = 0.05\ntune = true',
    *(
        f'model = "joint"\nepsilon = 0.1\nmethod = "{name}"'
        for name in ("tuned", "allocated", "box", "bonferroni")
    ),
)


def write_random_study(folder, seed):
    """With large sources, so that voltages bind both ways and currents reverse. One in five has a band so
    wide that only a collapse limits it.
    """
    rng, (script, places) = np.random.default_rng([1, seed]), random_feeder(seed)
    is_weak, buses = seed % 5 == 4, rng.choice(places, 4)
    (folder / "feeder.dss").write_text(
        script.replace("MVAsc3=800 MVAsc1=600", "MVAsc3=9 MVAsc1=8") if is_weak else script
    )
    forecast, connection = rng.uniform(0.1, 1.2, 4).round(3), "delta" if seed % 4 == 3 else ""
    std = (forecast * rng.uniform(0.08, 0.25, 4)).round(3)
    distribution = rng.choice(["gaussian", "gaussian", "mixture", "empirical", "moments"])
    rule = rng.choice(_RULES[:2] + _RULES[3:5] if distribution == "moments" else _RULES)
    sources = ["name,bus,connection,forecast_mw,std_mw,capacity_mw,curtailable,inverter_mva,power_ratio"]
    for k, (bus, mw) in enumerate(zip(buses, forecast, strict=True)):
        q = f"{mw * rng.uniform(1.6, 2.2):.3f}," if k else ",0.1"
        sources.append(f"s{k},{bus},{connection},{mw},{std[k]},{1.7 * mw:.3f},{rng.random() < 0.7},{q}")
    (folder / "sources.csv").write_text("\n".join(sources))
    skewed = (rng.gamma(4, size=(3000, 2)) - 4) / 2 * std[:2] * [1, -1]
    np.savetxt(folder / "errors.csv", skewed, "%.5f", ",", header="s0,s1", comments="")
    (folder / "storage.csv").write_text(
        f"name,bus,connection,power_mw,energy_mwh,initial_mwh\nstore,b2,{connection},0.3,1,0.5"
    )
    (folder / "ratings.csv").write_text(
        f"element,amps\nline.l1,{rng.integers(90, 200)}\nline.l3,{rng.integers(70, 150)}"
    )
    (folder / "study.toml").write_text(f"""case = "feeder.dss"
storage = "storage.csv"
[feeder]
voltage_pu = {[0.3, 1.7] if is_weak else [0.94, 1.06]}
{"" if is_weak else 'ratings = "ratings.csv"'}
sell_price = {rng.choice([50, 20, -5])}
unbalance_price = {rng.choice([0, 0.5])}
[limits]
emergency_voltage_band = 0.04
emergency_factor = 1.3
[contingencies]
branches = {rng.choice(['"none"', '["line.l2", "line.l5"]', '"all"'], p=[0.6, 0.3, 0.1])}
[uncertainty]
load_std = {rng.choice([0, 0.1])}
correlation = {rng.choice([0, 0.4])}
sources = "sources.csv"
distribution = "{distribution}"
{"" if distribution == "gaussian" else 'errors = "errors.csv"'}
[risk]
{rule}
""")
    return folder / "study.toml"
