"""Feeders in OpenDSS itself, which runs the script as it was written. Nothing here comes from the product."""

import csv
from pathlib import Path

import numpy as np
from dss import DSS

NO_BAND = "vminpu=0.02 vlowpu=0.01 vmaxpu=100"


class OpenDss:
    def __init__(self, *scripts):
        DSS.AllowChangeDir = DSS.AllowEditor = False
        self._dss = DSS.NewContext()
        self.circuit, self._sources = self._dss.ActiveCircuit, {}
        self.run(*(f'Redirect "{script}"' for script in scripts))

    @classmethod
    def frozen(cls, script):
        """After one more snapshot, with no controls and no bands, and with generators of constant power."""
        engine = cls(script)
        engine.run("Set Tolerance=1e-9 MaxIterations=1000 MaxControlIter=200", "Solve", "Set ControlMode=off")
        infeeds = [
            name for name in engine.circuit.AllElementNames if name.startswith(("Gen", "PVS", "Storage."))
        ]
        for name, (kw, kvar) in {name: engine.drawn(name) for name in infeeds}.items():
            element = engine.element(name)
            bus, connection, phases = element.BusNames[0], element.Properties("conn").Val, element.NumPhases
            engine._add(
                name.lower(),
                f"bus1={bus} phases={phases} conn={connection} kV={element.Properties('kV').Val}",
            )
            engine.run(f"Disable {name}")
            engine.inject(name.lower(), -kw / 1000, -kvar / 1000)
        engine.run(f"BatchEdit Load..* {NO_BAND}", "Set Tolerance=1e-10")
        engine.nominal = {
            load.Name: complex(load.kW, load.kvar)
            for load in engine.circuit.Loads
            if not load.Name.startswith("o_")
        }
        return engine.solve()

    def run(self, *commands):
        for command in commands:
            self._dss.Text.Command = command
        return self

    def solve(self):
        self.circuit.Solution.Solve()
        assert self.circuit.Solution.Converged
        return self

    def element(self, name):
        self.circuit.SetActiveElement(name)
        return self.circuit.ActiveCktElement

    def drawn(self, name):
        return self.element(name).Powers.reshape(-1, 2).sum(axis=0)

    def _add(self, name, where):
        self._sources[name] = f"o_{len(self._sources)}"
        self.run(f"New Load.{self._sources[name]} {where} model=1 status=fixed kW=0 kvar=0 {NO_BAND}")

    def connect(self, name, bus, connection="wye"):
        """A source of constant power, unless the script has one of that name."""
        if name not in self._sources:
            self.circuit.SetActiveBus(bus.partition(".")[0])
            phases, is_delta = 1 if "." in bus else 3, connection == "delta" or bus.count(".") == 2
            kv = self.circuit.ActiveBus.kVBase * (np.sqrt(3) if is_delta or phases == 3 else 1)
            self._add(name, f"bus1={bus} phases={phases} conn={'delta' if is_delta else 'wye'} kV={kv}")

    def inject(self, name, mw, mvar):
        self.set_load(self._sources[name], -1000 * complex(mw, mvar))

    def set_load(self, name, kva):
        loads = self.circuit.Loads
        loads.Name = name
        loads.kW, loads.kvar = kva.real, kva.imag

    def dispatch(self, result):
        for row in result.sources.itertuples():
            self.connect(row.name, row.bus)
            self.inject(row.name, row.utilisation * row.forecast_mw, row.q_mvar)
        for row in result.storage.itertuples():
            self.connect(row.name, row.bus)
            self.inject(row.name, row.p_mw, 0.0)
        return self.solve()

    def voltages(self):
        """By node, in per unit."""
        volts = self.circuit.AllBusVolts.view(complex)
        turn = np.divide(volts, np.abs(volts), out=np.zeros_like(volts), where=volts != 0)
        return dict(zip(self.circuit.AllNodeNames, self.circuit.AllBusVmagPu * turn, strict=True))

    def largest_difference(self, result):
        own, nodes = self.voltages(), result.nodes[result.nodes["vm_pu"] > 0]
        assert own.keys() >= set(nodes["node"])
        theirs = nodes["vm_pu"] * np.exp(1j * np.radians(nodes["va_deg"]))
        return np.abs(theirs - nodes["node"].map(own)).max()

    def import_mw(self):
        return -self.circuit.TotalPower[0] / 1000

    def vuf_percent(self, bus):
        self.circuit.SetActiveBus(bus)
        sequences = self.circuit.ActiveBus.SeqVoltages[1:]
        return 100 * sequences.min() / sequences.max()

    def amps(self, name):
        """By phase, at the first terminal."""
        element = self.element(name)
        return element.CurrentsMagAng[::2][: element.NumPhases]

    def ports(self, names):
        """Their voltages over their bases. It tells those apart by the angle between the two nodes."""
        voltage, values = self.voltages(), []
        for name in names:
            bus, first, *second = name.split(".")
            ends = voltage[f"{bus}.{first}"], voltage[f"{bus}.{second[0]}"] if second else 0
            degrees = abs(np.degrees(np.angle(ends[1] / ends[0]))) if abs(ends[1]) > 0.5 else 0
            values.append(abs(ends[0] - ends[1]) / (2 if degrees > 160 else np.sqrt(3) if degrees else 1))
        return np.array(values)


def read_rows(path):
    with Path(path).open() as file:
        return list(csv.DictReader(file))


def monte_carlo(engine, result, sources, errors, load_factors, ports, ratings, band=(0.95, 1.05)):
    """By (kind, element, side): how far each sample passes the limit, over its scale; [sample, phase].

    `sources` are the rows of that table, `errors` has an array of MW for some of their names, and
    `load_factors` one for some loads. `ratings` are in amperes.
    """
    engine.dispatch(result)
    decided, passed = result.sources.set_index("name").to_dict("index"), {}
    for k in range(len(next(iter((errors | load_factors).values())))):
        found = {}
        for row in sources:
            name, own = row["name"], decided[row["name"]]
            available = own["forecast_mw"] + (errors[name][k] if name in errors else 0.0)
            mw, rating = own["utilisation"] * available, float(row.get("inverter_mva") or 0)
            engine.inject(name, mw, own["q_mvar"] if rating else mw * float(row.get("power_ratio") or 0))
            if rating:
                most = own["utilisation"] * np.clip(available, 0, float(row.get("capacity_mw") or "inf"))
                found["inverter", name, "upper"] = [np.hypot(most, own["q_mvar"]) / rating - 1]
        for name, factors in load_factors.items():
            engine.set_load(name, engine.nominal[name] * factors[k])
        engine.solve()
        for port, value in zip(ports, engine.ports(ports), strict=True):
            found["voltage", port, "upper"] = [(value - band[1]) / (band[1] - band[0])]
            found["voltage", port, "lower"] = [(band[0] - value) / (band[1] - band[0])]
        found |= {("thermal", name, "upper"): engine.amps(name) / amps - 1 for name, amps in ratings.items()}
        for key, values in found.items():
            passed.setdefault(key, []).append(values)
    return {key: np.array(values) for key, values in passed.items()}


def frequencies(passed):
    """Of the worst limit of each kind, and of any."""
    worst = {}
    for (kind, _, _), values in passed.items():
        worst[kind] = max(worst.get(kind, 0.0), (values > 1e-6).mean(axis=0).max())
    return worst | {"joint": (np.hstack(list(passed.values())) > 1e-6).any(axis=1).mean()}
