"""The report's figures, as Plotly describes them in JSON.

Only Plotly's JavaScript is used: importing its Python side would take longer than the fit.
"""

from __future__ import annotations

from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np

from calib_ros.analysis.calibration import Calibration
from calib_ros.analysis.identifiability import Identifiability
from calib_ros.analysis.learning_curve import CurvePoint
from calib_ros.analysis.uncertainty import error_map
from calib_ros.analysis.validation import CALIBRATED, HeldOut, Sizes
from calib_ros.basics.arrays import Array
from calib_ros.basics.units import converted, shown, shown_unit
from calib_ros.estimation.cell import Cell
from calib_ros.estimation.shared_errors import InImage
from calib_ros.report.summary import stage_titles

Figure = dict[str, Any]

BLUE, GREY, RED, GREEN = "#1f6fb2", "#98a2ad", "#c62828", "#2e7d32"
_MOST_POINTS = 4000  # more would only make the file heavy
_MOST_TRIADS = 150


def before_and_after(held_out: HeldOut, cell: Cell) -> Figure:
    titles = stage_titles(held_out, cell)
    firsts = {stage: held_out.errors[stage][0] for stage in titles}
    bars = {
        "type": "bar",
        "orientation": "h",
        "y": list(titles.values()),
        "x": [converted(each.rms, each.unit) for each in firsts.values()],
        "text": [shown(each.rms, each.unit) for each in firsts.values()],
        "textposition": "outside",
        "cliponaxis": False,
        "hoverinfo": "skip",
        "marker": {"color": [BLUE if stage == CALIBRATED else GREY for stage in firsts]},
    }
    first = firsts[CALIBRATED]
    figure = flat([bars], axis(f"held-out {first.quantity} error, RMS", first.unit), {})
    figure["layout"] |= {"height": 200, "margin": {"l": 140, "r": 90, "t": 10, "b": 50}}
    figure["layout"]["yaxis"] = {"autorange": "reversed", "automargin": True}
    return figure


def residuals(sizes: Sizes, outliers: Sequence[int]) -> Figure:
    rows, values = sizes.rows[:, -1], sizes.sizes * converted(1.0, sizes.channel.unit)
    is_outlier = np.isin(rows, outliers)
    traces = [
        {
            "type": "scatter",
            "mode": "markers",
            "name": name,
            "x": _thinned(rows[which]).tolist(),
            "y": rounded(_thinned(values[which])),
            "marker": {"color": colour, "size": 5},
        }
        for name, which, colour in (("kept", ~is_outlier, BLUE), ("outlier", is_outlier, RED))
        if which.any()
    ]
    title = f"{escape(sizes.channel.measurement)}: {sizes.channel.quantity} residual"
    return flat(
        traces,
        axis("row"),
        axis(title, sizes.channel.unit, log=values.max() > 10 * np.median(values)),
    )


def in_image(seen: InImage, pixels: Array, size: Array) -> tuple[Figure, float]:
    """An arrow from each of the (M, 2) seen pixels towards the model's, and its magnification."""
    lengths = np.linalg.norm(seen.residuals, axis=1)
    factor = float(f"{max(0.02 * size[0] / (np.quantile(lengths, 0.9) + 1e-9), 1):.1g}")
    some = _thinned(np.arange(len(lengths)), _MOST_POINTS // 2)
    ends = pixels[some] + factor * seen.residuals[some]
    lines = np.stack([pixels[some], ends, np.full(ends.shape, np.nan)], axis=1).reshape(-1, 2)
    traces = [
        {**_flat_points(lines, "lines"), "line": {"color": RED, "width": 1}, "hoverinfo": "skip"},
        {
            **_flat_points(pixels[some], "markers"),
            "marker": {"color": BLUE, "size": 3},
            "text": [f"row {seen.rows[i]}: {lengths[i]:.2f} px" for i in some],
        },
    ]
    across = {**axis("u", "px"), "range": [0, float(size[0])], "constrain": "domain"}
    down = {
        **axis("v", "px"),
        "range": [float(size[1]), 0],
        "scaleanchor": "x",
        "constrain": "domain",
    }
    figure = flat(traces, across, down)
    figure["layout"] |= {"height": 520, "showlegend": False}
    return figure, factor


def _flat_points(positions: Array, mode: str) -> dict[str, Any]:
    return {"x": rounded(positions[:, 0]), "y": rounded(positions[:, 1]), "mode": mode, "name": ""}


def sample_poses(calibration: Calibration) -> Figure:
    """The tool at each sample, with its axes at some."""
    rows = _thinned(np.arange(len(calibration.samples)))
    poses = calibration.model.poses(calibration.samples[rows])
    is_outlier = np.isin(rows, [outlier.row for outlier in calibration.fit.outliers])
    dots = {
        **points(poses[:, :3, 3], "markers"),
        "text": [f"row {row}" for row in rows],
        "marker": {"size": 2.5, "color": np.where(is_outlier, RED, "#333").tolist()},
    }
    some = _thinned(poses, _MOST_TRIADS)
    length = 0.06 * max(float(np.ptp(poses[:, :3, 3], axis=0).max()), 0.05)
    traces = [dots]
    for index, colour in enumerate((RED, GREEN, BLUE)):
        starts, breaks = some[:, :3, 3], np.full((len(some), 3), np.nan)
        lines = np.stack([starts, starts + length * some[:, :3, index], breaks], axis=1)
        traces.append(
            {
                **points(lines.reshape(-1, 3), "lines"),
                "line": {"color": colour},
                "hoverinfo": "skip",
            }
        )
    return spatial(traces)


def predicted_errors(calibration: Calibration) -> Figure:
    model = calibration.model
    found = error_map(model, model.workspace(600, near=calibration.samples))
    sizes = rounded(1e3 * (found.absolute if model.cell.sees_world else found.relative))
    marker = {"size": 3, "color": sizes, "colorscale": "Viridis"}
    marker["colorbar"] = {"title": {"text": "mm"}, "thickness": 12, "len": 0.7}
    labels = [f"{size:.3g} mm" for size in sizes]
    return spatial([{**points(found.positions, "markers"), "marker": marker, "text": labels}])


def learning(curve: Sequence[CurvePoint]) -> Figure:
    measured = [point for point in curve if point.held_out and point.held_out[0].unit == "m"]
    traces = [
        {
            "type": "scatter",
            "name": name,
            "x": [point.count for point in own],
            "y": rounded(1e3 * np.array(values)),
            "line": {"color": colour},
        }
        for name, own, values, colour in (
            ("held out, with its noise", measured, [p.held_out[0].rms for p in measured], BLUE),
            ("the parameters' share, workspace", curve, [p.predicted for p in curve], GREEN),
        )
    ]
    return flat(traces, axis("samples fitted", log=True), axis("RMS error", "m", log=True))


def singular_values(seen: Identifiability) -> Figure:
    values = np.maximum(seen.singular_values, 1e-10 * max(*seen.singular_values, 1e-300))
    numbers = np.arange(1, len(values) + 1)
    traces = [
        {
            "type": "scatter",
            "mode": "markers",
            "name": name,
            "x": numbers[part].tolist(),
            "y": rounded(values[part]),
            "marker": {"color": colour},
        }
        for name, part, colour in (
            ("seen", slice(seen.rank), BLUE),
            ("unseen", slice(seen.rank, None), GREY),
        )
    ]
    return flat(traces, axis("direction"), axis("noise sigmas per m or rad", log=True))


def axis(title: str, unit: str | None = None, *, log: object = False) -> dict[str, Any]:
    text = title if unit is None else f"{title} ({shown_unit(unit)})"
    scale = {"type": "log", "tickformat": ".3~g"} if log else {"rangemode": "tozero"}
    return {"title": {"text": text}, "automargin": True, **scale}


def flat(traces: list[dict[str, Any]], x: dict[str, Any], y: dict[str, Any]) -> Figure:
    layout = {"xaxis": x, "yaxis": y, "height": 320, "margin": {"l": 60, "r": 10, "t": 30, "b": 45}}
    return {"data": traces, "layout": {**layout, "legend": {"orientation": "h", "y": 1.15}}}


def spatial(traces: list[dict[str, Any]]) -> Figure:
    scene: dict[str, Any] = {f"{n}axis": {"title": {"text": f"{n} (mm)"}} for n in "xyz"}
    scene |= {"aspectmode": "data", "camera": {"eye": {"x": 1.9, "y": 1.9, "z": 1.3}}}
    margin = dict.fromkeys("lrtb", 0)
    return {
        "data": traces,
        "layout": {"scene": scene, "height": 420, "margin": margin, "showlegend": False},
    }


def points(positions: Array, mode: str) -> dict[str, Any]:
    axes = {name: rounded(1e3 * column) for name, column in zip("xyz", positions.T, strict=True)}
    return {"type": "scatter3d", "mode": mode, "name": "", **axes}


def _thinned(values: Array, most: int = _MOST_POINTS) -> Array:
    return values[:: max(1, -(-len(values) // most))]


def rounded(values: Array) -> list[Any]:
    return [float(f"{value:.6g}") if value == value else None for value in values.tolist()]
