"""A solver that sees a model again: it is never stale, starts where it is told, and holds on to nothing."""

import gc
import sys
import tracemalloc
import weakref

import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity

from pyomo_recr.errors import ModelError
from pyomo_recr.plugin.reading.reader import Reader
from tests.support.model_judge import violation
from tests.support.written_models import Writer, contradiction, game, market


class Editor(Writer):
    """Each `edit_` method changes the model in one of the ways that a user can."""

    def parts(self):
        return list(self.model.component_data_objects((Complementarity, pyo.Constraint)))

    def edit_param(self):
        self.model.p[self.random.randrange(3)] = self.random.randint(-2, 2)

    def edit_factor(self):
        self.model.factor.value = self.random.randint(-2, 2)

    def edit_bounds(self):
        self.bound(self.variable())

    def edit_domain(self):
        self.variable().domain = self.random.choice([pyo.Reals, pyo.Reals, pyo.NonNegativeReals, pyo.Integers])

    def edit_fixing(self):
        variable = self.variable()
        variable.unfix() if variable.fixed else variable.fix(self.random.randint(0, 2))

    def edit_named(self):
        self.model.named[self.random.randrange(2)] = self.affine(named=False)

    def edit_activation(self):
        part = self.random.choice([self.model.block, *self.parts()])
        part.deactivate() if part.active else part.activate()

    def edit_expression(self):
        for part in self.random.sample(self.parts(), min(1, len(self.parts()))):
            part.set_value(self.row() if part.ctype is pyo.Constraint else self.pair())

    def edit_membership(self):
        if len(self.parts()) < 4:
            self.random.choice([self.add_pair, self.add_pair, self.add_row])()
        else:
            part = self.random.choice(self.parts())
            del part.parent_component()[part.index()]

    def edit_component(self):
        self.model.del_component("extra")
        self.model.del_component("z")
        if self.random.random() < 0.6:
            self.model.z = pyo.Var(bounds=(0, self.random.randint(0, 3)))
            self.model.extra = pyo.Constraint(expr=self.model.z >= self.affine())

    def edit_objective(self):
        m, kind = self.model, self.random.randrange(4)
        if kind == 0 or m.component("goal") is None:
            self.set_objective()
        elif kind == 1:
            m.goal.set_value(int(m.goal.sense) * (self.affine() ** 2 + self.affine() ** 2))
        elif kind == 2 and m.goal.polynomial_degree() < 2:
            m.goal.sense = -int(m.goal.sense)
        else:
            m.del_component(m.goal)

    def edit(self):
        edits = [name for name in dir(self) if name.startswith("edit_")] + ["edit_param"] * 3
        for name in self.random.choices(edits, k=self.random.randint(1, 2)):
            getattr(self, name)()


def started(seed):
    editor = Editor(seed, size=4, boxed=True)
    editor.add_pair()
    editor.add_pair()
    return editor


def contents(reading):
    problem, goal = reading.problem, reading.problem.objective
    arrays = [problem.matrix.toarray(), problem.lower, problem.upper, problem.integers, *vars(problem.pairs).values()]
    if goal is not None:
        arrays += [goal.linear, *([] if goal.hessian is None else [goal.hessian.toarray()])]
    return [array.tolist() for array in arrays], list(map(id, reading.variables)), reading.sense, reading.constant


def test_reading_again_gives_exactly_what_a_first_reading_gives():
    for seed in range(20):
        editor, reader, earlier = started(seed), Reader(), []
        for step in range(40):
            reading = reader.read(editor.model)
            earlier.append((reading, contents(reading)))
            assert contents(reading) == contents(Reader().read(editor.model)), (seed, step)
            editor.edit()
        assert all(contents(reading) == then for reading, then in earlier), seed


@pytest.mark.parametrize("seed", range(8))
def test_a_reused_solver_agrees_with_a_fresh_one(seed):
    editor, solver = started(seed), pyo.SolverFactory("recr")
    m = editor.model
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    for step in range(30):
        fresh = pyo.SolverFactory("recr").solve(m.clone())
        reused = solver.solve(m, warmstart=step % 3 == 0)
        assert reused.solver.termination_condition == fresh.solver.termination_condition, step
        if reused.certificate is not None:
            assert reused.certificate.verify(m).status in ("exact", "bounded"), step
        else:
            assert violation(m) <= 2e-6, step
            assert all(row in m.dual for row in m.component_data_objects(pyo.Constraint, active=True)), step
        if m.component("goal") is not None and pyo.check_optimal_termination(fresh):
            assert pyo.value(m.goal) == pytest.approx(fresh.problem.upper_bound, rel=1e-5, abs=1e-5), step
        editor.edit()


def test_the_matrix_is_kept_while_only_constants_change():
    m, reader = market(), Reader()
    m.slope = pyo.Param(initialize=1, mutable=True)
    m.demand.set_value(m.output == 10 - m.slope * m.price)
    matrix = reader.read(m).problem.matrix
    m.tax = 3
    m.price.setub(50)
    assert reader.read(m).problem.matrix is matrix
    m.slope = 2
    assert reader.read(m).problem.matrix is not matrix


def test_a_solver_recovers_from_a_refusal():
    m, solver = market(), pyo.SolverFactory("recr")
    solver.solve(m)
    m.tax, m.quota = 5, float("nan")
    for _ in range(2):
        with pytest.raises(ModelError, match="'floor'"):
            solver.solve(m)
    m.quota = 0
    solver.solve(m)
    assert m.price.value == pytest.approx(7)


def test_freeing_a_factor_makes_a_product_nonlinear_again():
    m, solver = market(), pyo.SolverFactory("recr")
    m.slope = pyo.Var()
    m.slope.fix(1)
    m.demand.set_value(m.output == 10 - m.slope * m.price)
    solver.solve(m)
    m.slope.unfix()
    m.ration = pyo.Constraint(expr=m.output == 2)
    solver.solve(m)
    assert (m.price.value, m.slope.value) == pytest.approx((2, 4))


def test_an_external_function_is_called_every_time():
    data = [0.0]
    m, solver = market(), pyo.SolverFactory("recr")
    m.lookup = pyo.ExternalFunction(lambda extra: data[0] + extra)
    m.demand.set_value(m.output == 10 + m.lookup(m.quota) - m.price)
    for data[0] in 0.0, 3.0:
        solver.solve(m)
        assert m.price.value == pytest.approx(4 + data[0])


def test_one_solver_serves_several_models():
    models, solver = [market(), market()], pyo.SolverFactory("recr")
    for tax in range(6):
        models[tax % 2].tax = tax
        solver.solve(models[tax % 2])
        assert models[tax % 2].price.value == pytest.approx(max(4, 2 + tax))


@pytest.mark.parametrize(("mix", "payoff"), [((1, 0), 1), ((0, 1), 1), ((0.5, 0.5), 0.5)])
def test_a_start_that_is_a_solution_is_returned_as_it_is(mix, payoff):
    m, solver = game([[1, 0], [0, 1]], [[1, 0], [0, 1]]), pyo.SolverFactory("recr")
    solver.solve(m)
    for i, share in enumerate(mix):
        m.p[i] = m.q[i] = share
    m.u = m.v = payoff
    assert pyo.check_optimal_termination(solver.solve(m, warmstart=True))
    assert [v.value for v in m.component_data_objects(pyo.Var)] == [*mix, *mix, payoff, payoff]


@pytest.mark.parametrize("start", [None, -1e9, float("inf"), float("nan")])
def test_a_poor_or_partial_start_does_no_harm(start):
    m = market()
    m.price.set_value(start, skip_validation=True)
    assert pyo.check_optimal_termination(pyo.SolverFactory("recr").solve(m, warmstart=True))
    assert m.price.value == pytest.approx(4)


@pytest.mark.parametrize("build", [market, contradiction])
def test_neither_solver_nor_results_keep_a_model_alive(build):
    m, solver = build(), pyo.SolverFactory("recr")
    results = solver.solve(m)
    references = [weakref.ref(part) for part in (m, *m.component_objects())]
    del m
    gc.collect()
    assert not any(reference() is not None for reference in references)
    assert results.certificate is None or results.certificate.verify()


def test_a_model_does_not_keep_a_solver_alive():
    m, solver = market(), pyo.SolverFactory("recr")
    solver.solve(m)
    reference = weakref.ref(solver)
    del solver
    gc.collect()
    assert reference() is None


@pytest.mark.parametrize("reuse", [True, False])
@pytest.mark.long
def test_solving_in_a_loop_does_not_grow_memory(reuse):
    m, solver = market(), pyo.SolverFactory("recr")

    def held_after(count):
        for step in range(count):
            m.tax, m.quota = step % 7, 7 * (step % 10 == 0)
            (solver if reuse else pyo.SolverFactory("recr")).solve(m)
        gc.collect()
        sys._clear_type_cache()  # it holds on to a few thousand attribute names
        return tracemalloc.get_traced_memory()[0]

    held_after(20)
    tracemalloc.start()
    try:
        before = held_after(30)
        assert held_after(100) - before < 30_000
    finally:
        tracemalloc.stop()
