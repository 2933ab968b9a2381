"""Prints the table of paper against product, as Markdown. It takes about a minute."""

import one_thread  # noqa: F401  # isort: skip

import numpy as np
from scenarios import bai, elatta, lee, notash, sato

RUNS = 20


def mm(*lengths, digits=3):
    return ", ".join(f"{1e3 * length:.{digits}f}" for length in lengths) + " mm"


def um(*lengths):
    return ", ".join(f"{1e6 * length:.1f}" for length in lengths) + " um"


def bai_rows():
    found = bai.presets()
    yield "largest difference from Table IV", "truncated at 1e-5", f"{found['table_iv']:.1e}"
    yield (
        "RMSPE, RMSOE at the start",
        "0.020080, 0.071003",
        f"{found['rmspe'][0]:.6f}, {found['rmsoe'][0]:.6f}",
    )
    yield "RMSPE after 3 updates", "1.2e-4", f"{found['rmspe'][3]:.0e}"
    for count in (10, 60):
        errors = bai.true_errors(count, RUNS)
        paper = "residual 0.071 mm" if count == 60 else "no gain beyond 10"
        yield (
            f"true error, {count} poses: median, worst",
            paper,
            mm(np.median(errors), errors.max()),
        )


def notash_rows():
    found = notash.drawing()
    yield "largest difference from Table 2", "two misprints", mm(found["table_2"], digits=4)
    yield "largest difference from equation 13", "", f"{found['equation_13']:.1e}"
    runs = [notash.experiment(seed) for seed in range(RUNS)]
    seen = runs[0]["calibration"].identifiability
    yield "rank", "20 of 20", f"{seen.rank} of {seen.count}"
    before, after = ([run[key] for run in runs] for key in ("before", "validation"))
    yield (
        "validation before; after: mean, worst",
        "16.217; 10.155 mm (hardware)",
        f"{mm(np.mean(before), digits=1)}; {mm(np.mean(after), max(after))}",
    )
    runs = [notash.experiment(seed, true_gear=1.6, joint_terms=["gain"]) for seed in range(RUNS)]
    worst = max(abs(run["calibration"].model.by_name["q4.gain"] - 1.69 / 1.6) for run in runs)
    yield "a gear of 1.6 taken for 1.69: worst error of the gain", "not fitted", f"{worst:.4f}"


def elatta_rows():
    yield "worst error before: low, high plane", "12 mm", mm(*elatta.before(), digits=2)
    yield (
        "50 points, 0.2 mm: mean worst error",
        "0.195, 0.275 mm",
        mm(*elatta.after(50, 2e-4, 2 * RUNS).mean(0)),
    )
    yield (
        "20 points, 0.5 mm: mean worst error",
        "0.65 mm",
        mm(*elatta.after(20, 5e-4, 2 * RUNS).mean(0)),
    )


def sato_rows():
    for gauge, count in (("first_joints", 33), ("none", 45)):
        found = sato.experiment(RUNS, gauge=gauge)
        yield (
            f"{count} parameters, aligned: before, true, predicted",
            "10 um predicted",
            um(found["before"], found["aligned"], found["aligned_predicted"]),
        )
        yield (
            f"{count} parameters, absolute: true, predicted",
            "",
            um(found["absolute"], found["absolute_predicted"]),
        )
    pair = (sato.experiment(5, form=form)["aligned"] for form in ("radius", "transformed"))
    yield "radius form, transformed form (5 runs)", "80, 10 um predicted", um(*pair)
    yield (
        "one orientation, no priors: runs that diverge",
        "diverges",
        f"{sato.divergences(RUNS)} of {RUNS}",
    )
    cured = sato.experiment(RUNS, tilt=0)
    yield (
        "one orientation, priors: runs that diverge; aligned",
        "converges",
        f"{round(RUNS * cured['failed'] ** 2)} of {RUNS}; {um(cured['aligned'])}",
    )


def lee_rows():
    yield "home height", "", mm(lee.home_height(), digits=2)
    found = {design: lee.experiments(design, RUNS) for design in lee.DESIGNS}
    for design, figures in found.items():
        ranks = ", ".join(str(rank) for rank in np.unique(figures["rank"]))
        yield (
            f"{design}: rank; rotated volume, median",
            "all observable",
            f"{ranks} of 36; {um(np.median(figures['rotated_volume']))}",
        )
    plane = found["one plane"]
    yield (
        "one plane: height over 200 mm: median, worst",
        "20 um (hardware)",
        um(np.median(plane["height"]), plane["height"].max()),
    )
    yield "one plane: length of that move, median", "", um(np.median(plane["travel"]))
    play = lee.experiments("one plane, yaw", RUNS, backlash=True)["backlash"]
    yield "backlash, worst leg: median, worst", "future work", um(np.median(play), play.max())


if __name__ == "__main__":
    print("| method | figure | paper | calib_ros |\n|---|---|---|---|")
    for rows in (bai_rows, notash_rows, elatta_rows, sato_rows, lee_rows):
        for row in rows():
            print(
                "|",
                " | ".join([rows.__name__.removesuffix("_rows").title(), *row]),
                "|",
                flush=True,
            )
