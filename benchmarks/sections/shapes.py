"""Whether the speed holds when a problem is written in another way, split into regions, or made larger."""

from statistics import median

from benchmarks.bench import Bench, duration, table
from benchmarks.contest import solve_matrices, warm_up
from benchmarks.instances import Instance
from benchmarks.runner import isolated, timed


def forms(bench: Bench) -> None:
    """Each family as `core.kkt` writes it, shuffled, and scaled by 1e-4 to 1e4. Reading the model is not timed."""
    sizes = {
        "P15": 500,
        "P16": 500,
        "P17": 500,
        "P19": 500,
        "P21": 500,
        "P18": 10_000,
        "obstacle": 10_000,
        "market": 2000,
    }
    kinds, rows = ["kkt", "shuffled", "scaled"], []
    ratios: dict[str, dict[str, float]] = {form: {} for form in kinds}
    for family, n in bench.pick(sizes, {"P19": 50, "P21": 50, "market": 200}).items():
        plain = bench.ours(bench.seeds(family, n, count=3), 10)
        row = [Instance(family, n), plain]
        for form in kinds:
            series = bench.ours(bench.seeds(family, n, form, count=3), 10)
            ratios[form][family] = series.seconds / plain.seconds if series.all_right else float("inf")
            row.append(f"{series}, {series.seconds / plain.seconds:.2g} times")
        rows.append(row)
    table(["Problem", "plain", *kinds], rows)
    for form, ratio in ratios.items():
        worst = max(ratio, key=ratio.__getitem__)
        measured = f"median {median(ratio.values()):.2g}, worst {ratio[worst]:.2g} ({worst})"
        bench.target(f"Families in {form} form", "at most 3 times the plain form", measured, ratio[worst] <= 3)


def regions(bench: Bench) -> None:
    """Many independent markets as one problem, and solved one by one."""
    instance = Instance("regions", bench.pick(1000, 30))
    whole, parts = bench.ours([instance], 60), isolated(_one_by_one, instance)
    table(["Problem", "As one", "Stage", "One by one"], [[instance, whole, whole.stages, duration(parts)]])
    ratio = whole.seconds / parts
    bench.target(instance, "about the sum of its parts (at most 1.5)", f"{ratio:.2g}", ratio <= 1.5)


def growth(bench: Bench) -> None:
    """Banded families at two sizes. The memory is what the problem and its solve add to the process."""
    rows = []
    for family, size in {"P11": 50_000, "P12": 50_000, "P13": 50_000, "P18": 10_000}.items():
        n = size // bench.pick(1, 25)
        few, many = (bench.ours(bench.seeds(family, k, count=3), 60) for k in (n, 10 * n))
        before, after = (max(1.0, median(run.added for run in series)) for series in (few, many))
        time, memory, work = many.seconds / few.seconds, after / before, f"{family}, n = {n:,} to {10 * n:,}"
        rows.append([work, few, many, f"{before:.0f}", f"{after:.0f}"])
        met = few.all_right and many.all_right and max(time, memory) <= 15
        bench.target(work, "at most 15 times the time and memory", f"{time:.1f} and {memory:.1f}", met)
    table(["Problem", "Smaller", "Larger", "Smaller, MB", "Larger, MB"], rows)


def _one_by_one(instance: Instance) -> float:
    warm_up()
    parts = instance.regions()
    return timed(lambda: [solve_matrices(part).status for part in parts], 120)[1]
