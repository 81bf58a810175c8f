"""An equilibrium among agents that each need a global solve, by best responses in turn (Gauss-Seidel diagonalisation).

A round first finds every agent's regret at one point. If all are proved to be within the gap, that is an equilibrium.
Otherwise the agents move in turn, the largest regret first. A cycle or a stall gets shorter steps, or a new start.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import inf, isfinite
from time import perf_counter
from typing import Any

import numpy as np

from pyomo_recr.agents.best_response import SETTLED
from pyomo_recr.agents.players import Players
from pyomo_recr.agents.roles import CHOICES, Role, integers_of
from pyomo_recr.agents.stake import Stake
from pyomo_recr.agents.subproblem import Answer, Subproblem, minimising
from pyomo_recr.certificates.text import count
from pyomo_recr.monitor import Log, Stop
from pyomo_recr.options import Options
from pyomo_recr.plugin.reading.games import Point, by_id
from pyomo_recr.plugin.reading.model_reading import Reading
from pyomo_recr.problem import ROUNDING, Vector
from pyomo_recr.result import History, Iteration, Outcome, Status

STARTS, WHOLE_STARTS = 6, 20  # with integers a new start is all that helps, and its rounds are few
STEPS = 1.0, 0.5, 0.25  # of the way to a best response; shorter ones are tried from the first start only
PATIENCE, PROGRESS = 6, 0.9  # rounds in which the least regret must fall to this share
WHOLE_PATIENCE = 25  # the same with integers, whose regrets need not fall on the way
OWN_GAP = 0.25  # of the gap, for each agent's own solve; its gain may take the rest
SIDE_NODES = 200  # for a start, and for the choice among ties: any point will do
DIGITS = 7  # to which two points agree, if the rounds have come back to one
SHOWN = 6  # agents' regrets in a line of the log
ENDINGS = Status.TIME_LIMIT, Status.INTERRUPTED, Status.MEMORY_LIMIT


@dataclass(frozen=True, eq=False)
class Regret:
    """An agent's objective at a point, and the answer to its own problem there."""

    value: float
    answer: Answer
    sense: int

    @property
    def gain(self) -> float:
        """What it is known to gain."""
        return max(0.0, self.sense * (self.value - self.answer.value)) if self.answer.point is not None else 0.0

    @property
    def most(self) -> float:
        """What it may gain, if its solve was cut short; and otherwise its gain."""
        if self.answer.outcome.status in (*SETTLED, Status.UNBOUNDED):
            return self.gain
        return max(self.gain, self.sense * (self.value - self.answer.bound))


@dataclass(frozen=True, eq=False)
class Round:
    """`vector` is the point in the whole problem, all of whose conditions it meets."""

    point: Point
    vector: Vector
    regrets: dict[Role, Regret]

    @property
    def largest(self) -> float:
        return max(regret.most for regret in self.regrets.values())

    @property
    def rank(self) -> tuple[float, float]:
        return self.largest, max(regret.gain for regret in self.regrets.values())


class _Mover:
    """A leader's own problem. Its last answer lasts for as long as what it takes as given stays the same."""

    def __init__(self, game: Players, role: Role, variables: list[Any]) -> None:
        self.role, self.stake, self.sense = role, Stake(game, role), int(role.parts.objectives[0].sense)
        followers = [player for player in game.players if player.role in role.followers]
        market = [game.roles.market] if role.anticipates and game.roles.market else []
        others = [
            each for each in [*game.roles.players, *game.roles.others] if each not in [role, *role.followers, *market]
        ]
        held = {id(variable) for each in others for variable in each.parts.variables}
        held.update(key for player in game.players if player not in followers for key in player.conditions.priced)
        own = [game.statements_of(each) for each in [role, *market]] + [
            each.conditions.statements for each in followers
        ]
        self._given = sorted(
            held & set(map(id, variables)) & {key for statements in own for key in statements.variables}
        )
        self.problem = Subproblem(game, game.parts([role, *market], followers, role.parts.objectives), variables, held)
        self.is_whole = bool(integers_of(role) or any(getattr(role.parts, name) for name in CHOICES))
        self._held = held
        self._last: tuple[list[float], Answer] | None = None

    def recall(self, point: Point) -> Answer | None:
        if self._last is None or self._last[0] != [point[key] for key in self._given]:
            return None
        answer = self._last[1]
        return answer._replace(
            point=answer.point and answer.point | {key: point[key] for key in self._held & point.keys()}
        )

    def remember(self, point: Point, answer: Answer) -> None:
        self._last = None if answer.outcome.status in ENDINGS else ([point[key] for key in self._given], answer)


class Diagonalisation:
    """`best` is the round with the least regret so far."""

    def __init__(self, game: Players, reading: Reading, start: Outcome, options: Options, log: Log) -> None:
        assert start.point is not None
        self._game, self._reading, self._options, self._log = game, reading, options, log
        self._began, self._rng = perf_counter(), np.random.default_rng(options.seed)
        solution = reading.solution(start.point)
        self._variables, self._first = [variable for variable, _ in solution], by_id(solution)
        self._movers = [_Mover(game, role, self._variables) for role in game.roles.leaders]
        self._decisions = [v for v in self._variables if any(id(v) in mover.stake.held for mover in self._movers)]
        self._responses = self._responding()
        self._share = 1 / (len(self._movers) + 1)  # of the time that is left, for one solve
        self.best: Round | None = None
        self._history, self._nodes, self._statistics, self._cycles = History(), start.nodes, start.statistics, 0
        self._seen: set[bytes] = set()
        self._is_whole, self._is_late = all(mover.is_whole for mover in self._movers), False

    def run(self) -> Outcome:
        try:
            status = self._from_each_start()
        except Stop as stop:
            status = stop.status
        except KeyboardInterrupt:
            status = Status.INTERRUPTED
        vector, seconds = None if self.best is None else self.best.vector, perf_counter() - self._began
        totals: dict[str, Any] = {"nodes": self._nodes, "statistics": self._statistics, "history": self._history}
        return Outcome(status, "best responses", self._message(status), vector, time=seconds, **totals)

    def _from_each_start(self) -> Status:
        for number, point in enumerate(self._starts()):
            for step in STEPS[: 1 if self._is_whole else 2 if number else None]:
                point, status = self._iterate(point, step)
                if status is not None:
                    return status
        return Status.TIME_LIMIT if self._is_late else Status.STALLED

    def _iterate(self, point: Point, step: float) -> tuple[Point, Status | None]:
        """Until no agent gains, which gives a status, or until a cycle or a stall."""
        least, idle = inf, 0
        while idle < (WHOLE_PATIENCE if self._is_whole else PATIENCE):
            key = np.array([step, *(float(f"{point[id(v)]:.{DIGITS}g}") + 0.0 for v in self._decisions)]).tobytes()
            if key in self._seen:
                self._cycles += 1
                break
            self._seen.add(key)
            regrets, vector = self._regrets(point), self._checked(point)
            found = None if vector is None else Round(point, vector, regrets)
            self._record(found, regrets)
            if found is not None and not any(map(self._would_move, regrets.values())):
                status = _weakest([regret.answer.outcome.status for regret in regrets.values()])
                self.best = found if status in SETTLED else self.best
                return point, status
            largest = inf if found is None else found.rank[1]
            least, idle = (largest, 0) if largest < PROGRESS * least else (least, idle + 1)
            for mover in sorted(self._movers, key=lambda mover: -regrets[mover.role].gain):
                point = self._moved(mover, point, step)
        return point, None

    def _regrets(self, point: Point) -> dict[Role, Regret]:
        """A solve that has used its share of the time without a gain gets the rest."""
        regrets = self._answered(self._movers, point, self._share)
        late = [mover for mover in self._movers if regrets[mover.role].answer.outcome.status is Status.TIME_LIMIT]
        if late and not any(map(self._would_move, regrets.values())):
            regrets |= self._answered(late, point, 1 / len(late))
        return regrets

    def _answered(self, movers: list[_Mover], point: Point, share: float) -> dict[Role, Regret]:
        options, executor = self._own_options(share), self._options.executor if len(movers) > 1 else None
        known = {mover: mover.recall(point) for mover in movers}
        begun = {mover: mover.problem.begin(point, options, executor) for mover in movers if known[mover] is None}
        regrets = {}
        for mover in movers:
            answer = known[mover] or self._counted(begun[mover]())
            mover.remember(point, answer)
            regrets[mover.role] = Regret(mover.problem.value(point), answer, mover.sense)
        return regrets

    def _moved(self, mover: _Mover, point: Point, step: float) -> Point:
        """At a point that breaks a constraint, a best response is a move even if it is worse."""
        regret, is_feasible = self._answered([mover], point, self._share)[mover.role], self._checked(point) is not None
        if (target := regret.answer.point) is None or (is_feasible and not self._would_move(regret)):
            return point
        if step < 1 and is_feasible and not mover.is_whole:
            target = target | {
                key: point[key] + step * (target[key] - point[key]) for key in mover.stake.held & point.keys()
            }
        return self._settled(target) or point

    def _settled(self, point: Point) -> Point | None:
        """With the response of the followers and the market that is best for the leaders together."""
        if self._responses is None:
            return point
        options = replace(self._own_options(self._share), node_limit=SIDE_NODES)
        return self._counted(self._responses.solve(point, options)).point

    def _responding(self) -> Subproblem | None:
        stakes = [mover.stake for mover in self._movers]
        total = minimising(
            sum(mover.sense * mover.role.parts.objectives[0] for mover in self._movers), "the leaders' sum"
        )
        parts = self._game.responses([each for stake in stakes for each in stake.definitions], [total])
        held = {key for stake in stakes for key in stake.held}
        loose = [variable for stake in stakes for variable in stake.following]
        return Subproblem(self._game, parts, self._variables, held, loose) if parts.constraints or parts.pairs else None

    def _starts(self) -> Iterator[Point]:
        """The decisions that the variables came with; or the solution's; and then the nearest to random ones."""
        lower, upper = np.reshape(list(map(self._game.snapshot.bounds, self._decisions)), (-1, 2)).T
        first = np.array([self._first[id(v)] for v in self._decisions])
        given = np.array([v.value for v in self._decisions], float)
        if np.isfinite(given).any():
            yield self._nearest(np.where(np.isfinite(given), given, first)) or self._first
        else:
            yield self._settled(self._first) or self._first
        for _ in range((WHOLE_STARTS if self._is_whole else STARTS) - 1):
            centre = first if self.best is None else np.array([self.best.point[id(v)] for v in self._decisions])
            radius = 1 + 2 * np.abs(centre).max(initial=0.0)
            low, high = np.where(lower > -inf, lower, centre - radius), np.where(upper < inf, upper, centre + radius)
            if point := self._nearest(self._rng.uniform(low, high)):
                yield point

    def _nearest(self, target: Vector) -> Point | None:
        distance = sum((variable - aim) ** 2 for variable, aim in zip(self._decisions, target.tolist(), strict=True))
        parts = replace(self._reading.parts, objectives=[minimising(distance, "the distance")], game=None)
        options = replace(self._own_options(self._share), node_limit=SIDE_NODES)
        start = self._first | dict(zip(map(id, self._decisions), target.tolist(), strict=True))
        if (settled := self._settled(start)) and self._checked(settled) is not None:
            return settled
        found = self._counted(Subproblem(self._game, parts, self._variables, ()).solve(self._first, options)).point
        return found and (self._settled(found) or found)

    def _checked(self, point: Point) -> Vector | None:
        reading = self._reading
        vector = reading.completed(np.array([point[id(variable)] for variable in reading.variables]))
        return vector if reading.accepts(vector, self._options.tolerance) else None

    def _would_move(self, regret: Regret) -> bool:
        size, rounding = (
            min(abs(regret.value), abs(regret.value - regret.answer.constant)),
            ROUNDING * abs(regret.value),
        )
        gap = max(self._options.abs_gap, self._options.rel_gap * size, rounding)
        return regret.gain > (1 - OWN_GAP) * gap or not isfinite(regret.value)

    def _own_options(self, share: float) -> Options:
        options = self._options.less(perf_counter() - self._began)
        if options.time_limit is not None and options.time_limit < 1e-3 * (self._options.time_limit or inf):
            raise Stop(Status.TIME_LIMIT)
        options = replace(options, abs_gap=OWN_GAP * options.abs_gap, rel_gap=OWN_GAP * options.rel_gap)
        return replace(options, time_limit=options.time_limit and share * options.time_limit, executor=None)

    def _counted(self, answer: Answer) -> Answer:
        self._nodes, self._statistics = self._nodes + answer.outcome.nodes, self._statistics + answer.outcome.statistics
        self._is_late |= answer.outcome.status is Status.TIME_LIMIT
        if answer.outcome.status is Status.INTERRUPTED:
            raise Stop(Status.INTERRUPTED)
        return answer

    def _record(self, found: Round | None, regrets: dict[Role, Regret]) -> None:
        if found is not None and (self.best is None or found.rank < self.best.rank):
            self.best = found
        moving, seconds = sum(map(self._would_move, regrets.values())), perf_counter() - self._began
        self._history.append(Iteration("best responses", inf if found is None else found.largest, moving, seconds))
        if self._log:
            shown = ", ".join(f"{role.agent.name} {regret.most:.6g}" for role, regret in list(regrets.items())[:SHOWN])
            state = "a constraint is broken" if found is None else f"regrets {shown}{', ...' * (len(regrets) > SHOWN)}"
            self._log(f"Round {len(self._history)}: {state}; {seconds:.2f} s.")

    def _message(self, status: Status) -> str:
        rounds = count(len(self._history), "round")
        if status is Status.SOLVED:
            return f"Found an equilibrium in {rounds}. Every agent's regret is proved to be within the gap."
        if status is Status.LOCALLY_OPTIMAL:
            return f"Found a point in {rounds} at which no agent gains, by best responses that are only local."
        regrets = {} if self.best is None else self.best.regrets
        role, regret = max(regrets.items(), key=lambda entry: (entry[1].most, entry[1].gain), default=(None, None))
        cause = f"the best responses {'cycle' if self._cycles else 'do not converge'}"
        if regret is not None and not any(map(self._would_move, regrets.values())):
            cause = "no agent was seen to gain, but a best response is not proved"
        elif regret is not None and regret.gain == inf:
            cause = "an agent's own problem is unbounded"
        text = f"Stalled: {cause}" if status is Status.STALLED else f"Stopped ({str(status).replace('_', ' ')})"
        text = f"{text}, after {rounds} with no proved equilibrium. That does not show that there is none."
        if role is None or regret is None:
            return text
        amount = f"{regret.gain:.6g}" + f" to {regret.most:.6g}" * (regret.most > regret.gain)
        return f"{text} The point has the least regret found: {amount}, of '{role.agent.name}'."


def _weakest(statuses: list[Status]) -> Status:
    """The verdict that best responses earn when none gains."""
    unsettled = [status for status in statuses if status not in SETTLED]
    if unsettled:
        return unsettled[0] if unsettled[0] in (*ENDINGS, Status.NODE_LIMIT) else Status.STALLED
    return Status.LOCALLY_OPTIMAL if Status.LOCALLY_OPTIMAL in statuses else Status.SOLVED
