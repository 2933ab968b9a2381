"""Whether set-up mistakes are caught, named and fixed, and whether clean samples are left alone.

Usage: diagnosis.py [FIRST_SEED] [ROBOT ...]. Each run that falls short gets a line.
"""

import one_thread  # noqa: F401  # isort: skip

import sys
from itertools import product

import numpy as np
from scenarios import mistakes


def shortfalls(run):
    fixed = run.fixed
    checks = {
        "a false alarm": not run.clean.passes or bool(run.clean.mistakes),
        "a wrong result passes": run.is_wrong(run.bad),
        "the cause is not named": run.matters and not run.is_named,
        "the fix is refused": fixed is not None and not fixed.passes,
        "the fix passes a wrong result": fixed is not None and run.is_wrong(fixed),
        "a false cause alone misleads": not run.is_named and run.misleads,
    }
    return [name for name, failed in checks.items() if failed]


def main(first_seed="0", *robots):
    runs = {}
    cases = product(mistakes.ROBOTS, ("pose", "position"), mistakes.NOISE, mistakes.MISTAKES)
    for seed, (*cell, mistake) in enumerate(cases, int(first_seed)):
        if cell[0] in (robots or cell) and (run := mistakes.run(*cell, mistake, seed)):
            runs[name := f"{' '.join(cell)} {mistake.__name__} {seed}"] = run
            for shortfall in shortfalls(run):
                print(f"{name}: {shortfall}", flush=True)
    every = list(runs.values())
    matter = [run for run in every if run.matters]
    print(f"{len(every)} runs, each beside its clean one; the mistake matters in {len(matter)}")
    for name in (
        "a wrong result passes",
        "a false alarm",
        "the fix passes a wrong result",
        "a false cause alone misleads",
    ):
        print(f"{name}: {sum(name in shortfalls(run) for run in every)}")
    print(f"the cause is named: {np.mean([run.is_named for run in matter]):.1%}")
    tied = sum(run.is_named and run.misleads for run in every)
    print(f"a second cause is named too, whose fix passes a wrong result: {tied}")
    groups = {"scale": "a scale", "step": "a step", "drift": "a drift"}
    fixed = {}
    for run in (each for each in every if each.fixed):
        fixed.setdefault(groups.get(run.kind.split("_")[-1], "other mistakes"), []).append(run)
    for group, own in fixed.items():
        passing = [run for run in own if run.fixed.passes]
        ratios = [run.fixed.error / run.clean.error for run in passing]
        stated = [run.fixed.error / run.fixed.stated for run in passing]
        print(
            f"with the fix of {group}: {len(passing)} of {len(own)} pass; true error over the "
            f"clean one, median {np.median(ratios):.2f}, worst {max(ratios):.2f}; over the stated "
            f"one, worst {max(stated):.2f}"
        )
    times = {name: run.bad.seconds / run.clean.seconds for name, run in runs.items()}
    slowest = max(times, key=times.get)
    print(
        f"time over that of the clean run: median {np.median([*times.values()]):.2f}, "
        f"worst {times[slowest]:.2f} ({slowest})"
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
