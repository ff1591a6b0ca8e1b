import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo import dae, gdp, mpec, network

import ccscopf
from tests.support import grids

INTACT_ONLY = {"contingencies": {"branches": "none", "generators": "none"}}


@pytest.fixture
def study(tiny):
    return grids.write_study(tiny.parent, tiny.parent / "tiny.m", INTACT_ONLY)


def test_references_blocks_and_helpers_change_nothing(study):
    def plain(model):
        model.cap = pyo.Constraint(expr=model.p_mw[0, 1] <= 100)
        model.levy = pyo.Objective(expr=2 * model.p_mw[0, 2])

    def dressed(model):
        model.output = pyo.Reference(model.p_mw[0, :])
        model.part = pyo.Block()
        model.part.most = pyo.Param(initialize=100, mutable=True)
        model.part.cap = pyo.Constraint(expr=model.output[1] <= model.part.most)
        model.part.paid = pyo.Expression(expr=2 * model.output[2])
        model.part.levy = pyo.Objective(expr=-model.part.paid, sense=pyo.maximize)
        model.caps, model.levies = pyo.Reference(model.part.cap), pyo.Reference(model.part.levy)
        model.unused = pyo.Block()
        model.unused.rule = pyo.SOSConstraint(var=model.output, sos=1)
        model.unused.deactivate()

    expected, result = (ccscopf.solve(study, extend=extend) for extend in (plain, dressed))
    assert result.generators["p_mw"][0] == pytest.approx(100, abs=1e-4)
    assert (result.cost, result.objective) == pytest.approx((expected.cost, expected.objective), rel=1e-7)
    assert result.objective - result.cost == pytest.approx(2 * result.generators["p_mw"][1], abs=0.01)


def piecewise(model, values=(0, 80, 90)):
    model.y = pyo.Var()
    points = {"pw_pts": [20, 100, 240], "f_rule": list(values), "pw_constr_type": "LB"}
    return pyo.Piecewise(model.y, model.p_mw[0, 1], **points)


def test_a_convex_piecewise_cost_needs_only_linear_constraints_and_counts(study):
    def extend(model):
        model.curve = piecewise(model, values=(0, 80, 360))
        model.levy = pyo.Objective(expr=model.y)

    result = ccscopf.solve(study, extend=extend)
    expected = np.interp(result.generators["p_mw"][0], [20, 100, 240], [0, 80, 360])
    assert result.objective - result.cost == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("SOSConstraint", lambda m: pyo.SOSConstraint(var=m.p_mw, sos=1)),
        ("SOSConstraint", piecewise),
        ("Disjunct(ion)?", lambda m: gdp.Disjunction(expr=[[m.p_mw[0, 1] <= 30], [m.p_mw[0, 2] <= 30]])),
        ("BooleanVar", lambda m: pyo.BooleanVar()),
        ("LogicalConstraint", lambda m: pyo.LogicalConstraint()),
        (
            "Complementarity",
            lambda m: mpec.Complementarity(expr=mpec.complements(m.p_mw[0, 1] >= 20, m.p_mw[0, 2] >= 10)),
        ),
        ("ContinuousSet", lambda m: dae.ContinuousSet(bounds=(0, 1))),
        ("Port", lambda m: network.Port()),
    ],
)
def test_other_components_are_refused_by_name_at_any_depth(study, name, make):
    def extend(model):
        model.part = pyo.Block()
        model.part.added = make(model)

    with pytest.raises(ccscopf.InputError, match=f"extend, {name} part.added"):
        ccscopf.solve(study, extend=extend)


@pytest.mark.parametrize(
    ("extend", "message"),
    [
        (lambda m: setattr(m, "cost", pyo.Objective(expr=m.p_mw[0, 1])), "component cost: the model has one"),
        (
            lambda m: setattr(m, "ramp", pyo.Constraint(expr=m.p_mw[0, 1] <= 90)),
            "component ramp: the model has",
        ),
        (lambda m: m.add_component("p_mw", pyo.Var()), "component p_mw: the model has one"),
        (
            lambda m: [setattr(m, "c", pyo.Constraint(expr=m.p_mw[0, k] <= 99)) for k in (1, 2)],
            "component c:",
        ),
        (lambda m: m.del_component("q_mvar"), "variable q_mvar: the network needs this"),
    ],
)
def test_no_component_takes_anothers_place(study, extend, message):
    with pytest.raises(ccscopf.InputError, match=message):
        ccscopf.solve(study, extend=extend)


def test_a_variable_of_another_model_is_named(study):
    other = pyo.ConcreteModel()
    other.x = pyo.Var()
    with pytest.raises(ccscopf.InputError, match="variable x: this is not a variable of the model"):
        ccscopf.solve(
            study, extend=lambda m: m.add_component("c", pyo.Constraint(expr=other.x <= m.p_mw[0, 1]))
        )


@pytest.mark.parametrize("gain", [lambda x: x, lambda x: 1e-3 * x, lambda x: x**2])
def test_an_unbounded_cost_is_an_error_and_not_infeasible(study, gain):
    def extend(model):
        model.sold = pyo.Var(bounds=(0, None))
        model.income = pyo.Objective(expr=-gain(model.sold))

    with pytest.raises(ccscopf.InputError, match="variable sold: the added cost is unbounded"):
        ccscopf.solve(study, extend=extend)


def in_one_sum(model):
    model.levy = pyo.Objective(expr=2 * sum(model.p_mw[t, 1] for t in model.steps) + 7 * len(model.steps))


def by_step(model):
    model.levy = pyo.Objective(model.steps, rule=lambda m, t: 2 * m.p_mw[t, 1] + 7)


def in_the_models_cost(model):
    model.cost.expr += sum(2 * model.p_mw[t, 1] + 7 for t in model.steps)


def through_variables(model):
    model.paid, model.owed = pyo.Var(range(10, 10 + len(model.steps))), pyo.ConstraintList()
    for t in model.steps:
        model.owed.add(model.paid[10 + t] >= 2 * model.p_mw[t, 1] + 7)
    model.levy = pyo.Objective(expr=sum(model.paid.values()))


@pytest.mark.parametrize("extend", [in_one_sum, by_step, in_the_models_cost, through_variables])
@pytest.mark.parametrize("lookahead", [2, 3])
def test_each_step_of_a_roll_has_its_own_added_cost(tiny, extend, lookahead):
    series = pd.DataFrame({"time": pd.date_range("2021-03-01", periods=3, freq="h"), "load": [250, 300, 330]})
    series.to_csv(tiny.parent / "forecast.csv", index=False)
    settings = {"series": {"forecast": "forecast.csv"}, "horizon": {"lookahead": lookahead}}
    study = grids.write_study(tiny.parent, tiny.parent / "tiny.m", INTACT_ONLY | settings)
    rolled = ccscopf.roll(study, tiny.parent / "out", extend=extend)
    added = rolled.steps["objective"] - rolled.steps["cost"]
    assert added.tolist() == pytest.approx(
        (2 * rolled.dispatch.query("row == 1")["p_mw"] + 7).tolist(), abs=0.01
    )
