"""Whether each stage of the default method earns its place."""

from benchmarks.instances import Instance
from benchmarks.session import Series, Session, duration, table
from pyomo_recr.schedule import STAGES

NOISE = 0.05  # shorter runs count as this many seconds, so that jitter earns no stage its place
SIZES = {
    **dict.fromkeys(["P14", "P15", "P16", "P17", "P19", "P22"], 500),
    **{
        "P11": 50_000,
        "P18": 10_000,
        "obstacle": 10_000,
        "market": 2000,
        "bimatrix": 200,
        "parity": 201,
        "games": 30,
        "P20": 1000,
        "P21": 1000,
    },
}


def ablation(session: Session) -> None:
    """The schedule with one stage left out at a time. The section `resolve` measures the warm start."""
    limit = session.pick(3, 1)
    instances = [Instance(family, n) for family, n in session.pick(SIZES, {"P17": 50, "bimatrix": 20}).items()]
    instances += session.files("dcabl")[:: session.pick(3, 30)]
    whole = session.ours(instances, limit)

    def costs(series: Series) -> list[float]:
        return [run.seconds if run.verdict == "right" else limit for run in series]

    rows = [["nothing", str(whole), duration(sum(costs(whole))), "-"]]
    for name in [stage.name for stage in STAGES if stage.name != "warm start"]:
        series = session.ours(instances, limit, without=name)
        ratios = [max(lost, NOISE) / max(kept, NOISE) for lost, kept in zip(costs(series), costs(whole), strict=True)]
        worst = max(range(len(ratios)), key=ratios.__getitem__)
        loss = f"{'over ' * (series[worst].verdict != 'right')}{ratios[worst]:.3g} times on {instances[worst]}"
        rows.append([name, str(series), duration(sum(costs(series))), loss])
        session.target(f"Without the stage {name}", "some problem at least twice as slow", loss, ratios[worst] >= 2)
    table(["Left out", "Median", f"Total, {limit} s each at most", "Worst loss"], rows)
