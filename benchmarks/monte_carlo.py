"""The long runs against simulated truth. Name some of the parts, or none for all."""

import one_thread  # noqa: F401  # isort: skip

import sys
import tempfile
from itertools import product
from pathlib import Path

import numpy as np
from scenarios import cables, cameras, chains, trust, use
from scenarios.common import shipped


def coverage():
    for name in trust.CELLS:
        for states_noise, case in ((True, "noise stated"), (False, "the parameters' share")):
            inside, ratio = trust.coverage(name, 200, states_noise=states_noise)
            yield f"{name}, {case}: {inside:.1%} in the 95% region, true over stated {ratio:.3f}"


def imperfections():
    for name in ("ur5", "stewart"):
        for kind, sizes in trust.IMPERFECT.items():
            ratio, passed = trust.imperfect(name, sizes, 6)
            yield f"{name}, {kind}: true over stated RMS {ratio:.2f}; {passed} of 6 fit to apply"
        yield f"{name}: without joint errors, auto costs {trust.cost_of_auto(name, 30) - 1:.1%}"


def outliers():
    for name, fault in (("ur5", "shifted"), ("stewart", "shifted"), ("stewart", "flipped")):
        ratio, named, wronged = trust.outliers(name, fault, 50)
        yield (
            f"{name}, {fault}: at worst {ratio:.2f} times the clean fit, {named:.1%} named, "
            f"{wronged} of 4000 clean rows named"
        )


def compensation():
    for name in ("ur5", "stewart"):
        plain, corrected, stated = 1e3 * use.compensation(name, 20)
        yield (
            f"{name}: {plain:.3f} mm plain, {corrected:.4f} mm compensated, {stated:.4f} mm stated"
        )


def paths():
    for seed in range(5):
        within, loss, step, aligned = use.path_compensation(seed)
        yield (
            f"UR10 {seed}: {within:.1%} within 0.1 mm, {aligned:.1%} within 0.1 mrad; at worst "
            f"{1e3 * max(loss, 0):.3f} mm lost; largest step {step:.4f} rad"
        )


def planning():
    for name, count in (("ur5", 26), ("stewart", 35)):
        found = {
            key: (1e3 * figures).round(4) for key, figures in use.planning(name, count, 200).items()
        }
        yield (
            f"{name}, [predicted, true] mm: 20 planned {found['planned']}, {count} random "
            f"{found['random']}"
        )


def drift():
    for name in ("ur5", "stewart"):
        shares = ", ".join(
            f"{part} {use.blamed(name, part, 100):.0%}" for part in ("base", "tool", "geometry")
        )
        yield (
            f"{name}: blamed rightly: {shares}; {use.false_alarms(name, 10_000)} false "
            "alarms in 10,000"
        )


def closed_chains():
    with tempfile.TemporaryDirectory() as folder:
        for name in ("stewart", "3rps"):
            error, seconds = chains.against_dedicated(name, Path(folder), 20)
            yield (
                f"{name} from its URDF: {error:.2f} times the true error, {seconds:.1f} "
                "times the time"
            )
    for name in ("five_bar", "rotary_delta", "three_rps", "parallelogram_arm"):
        yield (
            f"{name}: true over predicted error {chains.true_over_predicted(shipped(name), 20):.2f}"
        )


def joint_terms():
    for term in ("gain", "backlash", "harmonics", "compliance"):
        errors = np.abs([chains.term_recovery(term, seed)[0] for seed in range(50)])
        yield (
            f"{term}: {np.mean(errors < 3):.1%} within 3 sigmas; if absent, it costs "
            f"{chains.cost_of_absent(term, 200) - 1:.1%}"
        )


def cable_robots():
    ratios = np.array([cables.with_tracker(seed)[0] for seed in range(20)])
    yield f"eight cables over the noise floor: mean {ratios.mean():.2f}, worst {ratios.max():.2f}"
    for name, states_noise in product(("cable_planar", "cable_platform"), (True, False)):
        runs = [cables.by_closure(name, seed, states_noise)[:2] for seed in range(60)]
        true, stated = np.sqrt(np.mean(np.square(runs), axis=0))
        case = "noise stated, exact lengths" if states_noise else "noisy lengths"
        yield f"{name} by closure, {case}: true over stated {true / stated:.2f}"


def camera():
    for robot, observer in product(("ur5", "stewart"), ("tool", "world")):
        for case, keys in cameras.CASES.items():
            runs = [cameras.true_and_stated(robot, observer, seed, **keys) for seed in range(30)]
            true, stated = np.sqrt(np.mean([np.square(each[:2]) for each in runs], axis=0))
            yield (
                f"{robot}, observer {observer}, {case}: true {1e3 * true:.3f} mm, over stated "
                f"{true / stated:.2f}; {sum(bool(r[2].diagnosis) for r in runs)} false alarms"
            )


def camera_mistakes():
    for robot, observer, mistake in product(
        ("ur5", "stewart"), ("tool", "world"), cameras.MISTAKES
    ):
        runs = [cameras.with_mistake(robot, observer, seed, mistake) for seed in range(8)]
        passed = [ratio for found, ratio in runs if found.verdict.fit_to_apply]
        named = sum(cameras.is_named(found, mistake) for found, _ in runs)
        yield (
            f"{robot}, observer {observer}, {mistake}: named in {named} of 8; {len(passed)} fit to "
            f"apply, with at most {max(passed, default=0):.2f} of the nominal geometry's error"
        )


PARTS = [
    coverage,
    imperfections,
    outliers,
    compensation,
    paths,
    planning,
    drift,
    closed_chains,
    joint_terms,
    cable_robots,
    camera,
    camera_mistakes,
]

if __name__ == "__main__":
    for part in PARTS:
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            print(part.__name__, *(f"  {line}" for line in part()), sep="\n", flush=True)
