"""How promptly a hard solve stops."""

import signal
import threading

import pyomo.environ as pyo

from benchmarks.bench import Bench, duration, table
from benchmarks.instances import Instance
from benchmarks.runner import isolated, timed

ENDINGS = {"maxTimeLimit": "time limit", "userInterrupt": "Ctrl-C"}


def limits(bench: Bench) -> None:
    """How long a solve goes on past its time limit, or past Ctrl-C. The worst of several moments."""
    rows, moments = [], bench.pick([0.5, 1.5, 4.0], [0.1])
    for instance in Instance("bimatrix", bench.pick(800, 400), seed=1), Instance("bilevel", 80):
        for ending, name in ENDINGS.items():
            late = isolated(_overruns, instance, ending, moments)
            measured = duration(max(late)) if late else "solved first"
            rows.append([instance, name, measured])
            bench.target(f"{instance}: {name}", "stops within 1 s", measured, max(late) <= 1 if late else None)
    table(["Problem", "Stopped by", "Late by"], rows)


def _overruns(instance: Instance, ending: str, moments: list[float]) -> list[float]:
    signal.signal(signal.SIGINT, signal.default_int_handler)
    model = instance.model()

    def overrun(moment: float) -> float | None:
        interrupt = threading.Timer(moment, signal.pthread_kill, (threading.get_ident(), signal.SIGINT))
        if ending == "userInterrupt":
            interrupt.start()
        limit = moment if ending == "maxTimeLimit" else None
        results, seconds = timed(lambda: pyo.SolverFactory("recr").solve(model, timelimit=limit), moment + 30)
        interrupt.cancel()
        return seconds - moment if str(results.solver.termination_condition) == ending else None

    return [max(late, 0.0) for late in map(overrun, moments) if late is not None]
