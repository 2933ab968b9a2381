"""Tables as people, spreadsheets and instruments save them."""

import io

import cells
import numpy as np
import openpyxl
import pytest
import real_data
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from calib_ros import (
    CalibError,
    Samples,
    SimulatedCell,
    cell_from_dict,
    fit,
    load_cell,
    load_samples,
    save_samples,
)
from calib_ros.basics.samples import POSE_COLUMNS
from calib_ros.formats.samples.loading import load_poses
from calib_ros.formats.samples.table import format_samples
from calib_ros.formats.yaml_text import parse_yaml

CELL = cells.cell("ur5", measurements="pose")
SAMPLES = SimulatedCell(CELL).samples(5)
TEXT = format_samples(SAMPLES)
HEADER, BODY = TEXT.split("\n", 1)
POSES = np.column_stack([SAMPLES.columns[name] for name in POSE_COLUMNS])
TURNS = Rotation.from_quat(POSES[:, 3:])


def load(tmp_path, data, table=None, **keys):
    (tmp_path / "t").write_bytes(data.encode() if isinstance(data, str) else data)
    return load_samples(
        tmp_path / "t",
        cells.cell("ur5", measurements=keys.pop("measurements", "pose"), table=table),
        **keys,
    )


def assert_same(found, expected=SAMPLES, atol=1e-12):
    assert_allclose(found.joints, expected.joints, atol=atol)
    for name in expected.columns:
        sign = np.sign(found.columns["qw"] * expected.columns["qw"]) if name[0] == "q" else 1
        assert_allclose(sign * found.columns[name], expected.columns[name], atol=atol)


def written(names, *blocks):
    rows = np.column_stack(blocks).tolist()
    return "\n".join([",".join(names), *(",".join(map(repr, row)) for row in rows)])


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


ROWS = [["Cell 7"], [], HEADER.split(","), *np.hstack([SAMPLES.joints, POSES]).tolist()]
FORMS = {
    "semicolons and decimal commas": TEXT.replace(",", ";").replace(".", ","),
    "quoted decimal commas": "\n".join(
        ",".join(f'"{c.replace(".", ",")}"' for c in r.split(",")) for r in TEXT.split()
    ),
    "tabs in UTF-16": TEXT.replace(",", "\t").encode("utf-16"),
    "aligned with spaces": "# " + TEXT.replace(",", "   "),
    "bars": TEXT.replace(",", " | "),
    "mark and Windows lines": TEXT.replace("\n", "\r\n").encode("utf-8-sig"),
    "capitals": HEADER.upper().replace("_", " ") + "\n" + BODY,
    "title and empty rows": "sep=,\nRun 3, by night\n\n" + TEXT.replace("\n", "\n,,,\n"),
    "trailing separators": TEXT.replace("\n", ",\n"),
    "xlsx": workbook(notes=[["nothing here"]], data=ROWS),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_table_loads_however_it_was_saved(form, tmp_path):
    assert_same(load(tmp_path, FORMS[form]))


def test_units_come_from_the_header_or_from_the_cell(tmp_path):
    names, blocks = (
        HEADER.split(","),
        (np.degrees(SAMPLES.joints), POSES[:, :3] / 0.0254, POSES[:, 3:]),
    )
    with_units = [f"{n} (°)" for n in names[:6]] + [f"{n} [inch]" for n in names[6:9]] + names[9:]
    assert_same(load(tmp_path, written(with_units, *blocks)))
    assert_same(
        load(tmp_path, written(with_units, *blocks).encode("cp1252"), {"encoding": "cp1252"})
    )
    assert_same(
        load(tmp_path, written(names, *blocks), {"units": {"joints": "deg", "length": "in"}})
    )


@pytest.mark.parametrize(
    ("form", "values"),
    [
        ("wxyz", np.roll(POSES[:, 3:], 1, axis=1)),
        ("intrinsic ZYZ", TURNS.as_euler("ZYZ")),
        ("extrinsic ZXY", TURNS.as_euler("zxy")),
        ("rpy", TURNS.as_euler("xyz")),
        ("rotation_vector", TURNS.as_rotvec()),
        ("matrix", TURNS.as_matrix().reshape(-1, 9)),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_other_names_and_rotations_are_mapped(form, values, tmp_path):
    own = [f"c{index}" for index in range(values.shape[1])]
    text = written([*CELL.joint_names, "px", "y", "z", *own], SAMPLES.joints, POSES[:, :3], values)
    assert_same(
        load(tmp_path, text, {"columns": {"x": "px"}, "rotation": {"form": form, "columns": own}})
    )


def test_what_the_package_writes_is_not_mapped_again(cli, tmp_path):
    document = cells.document(
        "ur5", measurements="pose", table={"units": {"length": "mm"}, "columns": {"x": "px"}}
    )
    cell = real_data.write_cell(tmp_path / "cell.yaml", document)
    cli("simulate", cell, "--count", 5, "--out", tmp_path / "s.csv")
    assert_same(load_samples(tmp_path / "s.csv", load_cell(cell)))


@pytest.mark.parametrize(
    ("data", "table", "message"),
    [
        (TEXT.replace("qx,qy,qz,qw", "rx,ry,rz,w"), None, "name it in `table.rotation`"),
        (TEXT.replace("qx,qy,qz,qw", "rx,ry,rz,w"), {"rotation": {"form": "XYZ"}}, "intrinsic ZYX"),
        (TEXT.replace(",x,", ",x [furlong],"), None, r"unit of 'x \[furlong\]' does not suit"),
        (
            TEXT.replace(",x,", ",x [m],"),
            {"units": {"length": "mm"}},
            "names one unit, and `table.units`",
        ),
        (
            TEXT.replace("joint_1", "é" + "joint_1").encode("cp1252"),
            None,
            "Did you mean 'éjoint_1'",
        ),
        (HEADER.replace(",", ";") + "\n" + ";".join(["1,234"] * 13), None, "Set `table.decimal`"),
        (BODY, None, "`table.header`"),
        (
            workbook(monday=ROWS, tuesday=ROWS),
            None,
            "monday, tuesday could each be the table. Set `table.sheet`",
        ),
        (b"PK\x03\x04 torn", None, "no readable xlsx"),
    ],
    ids=range(9),
)
def test_what_is_ambiguous_names_the_key_that_settles_it(data, table, message, tmp_path):
    with pytest.raises(CalibError, match=message):
        load(tmp_path, data, table)


def test_a_label_never_becomes_a_formula_and_comes_back_whole(tmp_path):
    labels = np.array(["=1+1", "@x", "-2", "+3", "'quoted"])
    save_samples(tmp_path / "t.csv", SAMPLES.with_label("group", labels))
    assert all(
        line.split(",")[-1].startswith("'")
        for line in (tmp_path / "t.csv").read_text().splitlines()[1:]
    )
    assert load_samples(tmp_path / "t.csv", CELL).label("group").tolist() == labels.tolist()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: " + "[" * 50 + "]" * 50, "30 levels deep"),
        (
            "a: &a [0, 0, 0, 0]\n"
            + "".join(
                f"{chr(98 + n)}: &{chr(98 + n)} [{f'*{chr(97 + n)}, ' * 9}]\n" for n in range(12)
            ),
            "100000 values",
        ),
        ("a: &a [*a]", "100000 values"),
        ("#" * 2**21, "larger than 1 MiB"),
    ],
    ids=["deep", "aliases", "circular", "large"],
)
def test_a_cell_file_past_the_limits_is_refused(text, message, tmp_path):
    (tmp_path / "cell.yaml").write_text(text)
    with pytest.raises(CalibError, match=message):
        load_cell(tmp_path / "cell.yaml")


def joint_log(tmp_path, stamps, joints=None):
    joints = np.outer(stamps, np.ones(6)) if joints is None else joints
    save_samples(
        tmp_path / "log.csv", Samples(CELL.joint_names, joints, {"stamp": np.array(stamps, float)})
    )
    return tmp_path / "log.csv"


def ndi(states):
    head = (
        "Port 0x0{}: {},Frame,Time "
        "[sec],Face,State,Q0,Qx,Qy,Qz,Tx,Ty,Tz,Error,Markers,State,Tx,Ty,Tz"
    )
    lines = ["Tools," + head.format(1, "Probe s/n:3A") + "," + head.format(2, "Plate")]
    for row, state in enumerate(states):
        pose = (
            ",".join(["-3.697314E28"] * 7)
            if state == "Too Few Markers"
            else f"0.6,0.8,0,0,{row + 1},20,30"
        )
        plate = f"Port 0x02: Plate,{row},{row / 10},1,OK,1,0,0,0,5,5,5,0.1,1,OK,1,2,3"
        lines.append(f"2,Port 0x01: Probe,{row},{row / 10},1,{state},{pose},0.1,1,OK,1,2,3,{plate}")
    return "\n".join(lines)


@pytest.mark.parametrize("pair_by", ["row", "time"])
def test_ndi_rows_without_a_pose_are_left_out_and_reported(pair_by, tmp_path, caplog):
    table = {"body": "Probe", "reference_body": "Plate", "joint_log": {"pair_by": pair_by}}
    log = joint_log(
        tmp_path, [0, 0.1, 0.2, 0.3] if pair_by == "row" else np.linspace(-0.01, 0.5, 8)
    )
    text = ndi(["OK", "Too Few Markers", "Off Angle", "OK"])
    found = load(
        tmp_path, text, table, joint_log=log, measurements=[{"type": "pose", "reference": True}]
    )
    assert_allclose(found.joints[:, 0], [0, 0.3], atol=1e-12)
    assert_allclose(
        [found.columns[name] for name in ("x", "qx", "qw", "reference.z")],
        [[0.001, 0.004], [0.8] * 2, [0.6] * 2, [0.005] * 2],
    )
    assert "nothing was seen on lines 3, 4" in caplog.text


def test_an_export_that_cannot_be_paired_says_why(tmp_path):
    text, table = ndi(["OK"] * 4), {"body": "Probe", "joint_log": {"pair_by": "time"}}
    for keys, own, message in [
        ({}, table, "--joint-log"),
        ({"joint_log": joint_log(tmp_path, [500, 501])}, table, "time_offset"),
        (
            {"joint_log": tmp_path / "log.csv"},
            {"joint_log": {"pair_by": "row"}},
            "Name one in `table.body`",
        ),
        (
            {"joint_log": tmp_path / "log.csv"},
            {**table, "joint_log": {"pair_by": "row"}},
            "has 2 rows",
        ),
    ]:
        with pytest.raises(CalibError, match=message):
            load(tmp_path, text, own, **keys)


def described(name):
    """A cell of test/fixtures/public, whose paths are relative to the public data."""
    real_data.data_file(".")
    return cell_from_dict(
        parse_yaml((cells.FIXTURES / "public" / f"{name}.yaml").read_text()), folder=real_data.DATA
    )


@pytest.mark.parametrize(
    ("cell", "name", "expected"),
    [
        (
            "jugglebot",
            "stewart_mocap/rosbag_108_calibration_poses_offset_origins.csv",
            real_data.stewart,
        ),
        ("ur10", "ur10_tracker/measurements_random_poses.csv", real_data.ur10),
        ("ur10", "ur10_tracker/measurements_iso_cubes.csv", lambda: real_data.ur10("iso_cubes")),
        ("hand_eye", "ur10_tracker/calibration_handeye.csv", real_data.ur10_hand_eye),
        ("panda", "panda_sockets/left/hole_1.csv", lambda: real_data.panda("left")[30:]),
    ],
    ids=range(5),
)
def test_public_tables_load_as_they_are(cell, name, expected):
    found = load_samples(
        real_data.data_file(name), cells.cell(cell) if cell == "jugglebot" else described(cell)
    )
    assert_same(found, expected())
    assert cell != "panda" or set(found.label("group")) == {"left/hole_1"}


def test_tiagos_markers_load_and_fit():
    cell = described("tiago")
    result = fit(
        cell,
        load_samples(real_data.data_file("tiago_mocap/qualysis_base_hand_calibration.csv"), cell),
    )
    assert (
        9 in {outlier.row for outlier in result.outliers}
        and result.noise["markers.position"] < 3e-3
    )


def test_the_pointers_matrices_load(cli):
    path = real_data.data_file("pivot/matrices.txt")
    assert_allclose(load_poses(path, described("pointer")), real_data.pointer(), atol=1e-6)
    printed = cli("pivot", path, "--cell", cells.FIXTURES / "public" / "pointer.yaml", "--plain")[1]
    assert "-14.476 395.143 -7.558 mm" in printed


@pytest.mark.parametrize(("pair_by", "count"), [("time", 810), ("rest", 1)])
def test_the_qualisys_export_loads(pair_by, count, tmp_path):
    markers = [
        {"type": "markers", "markers": [f"Ball Butler - {number}" for number in range(1, 6)]}
    ]
    log = joint_log(tmp_path, np.linspace(0, 3, 61), np.zeros((61, 6)))
    table = {"joint_log": {"file": str(log), "pair_by": pair_by}}
    path = real_data.data_file("exports/qualisys_3d.tsv")
    found = load_samples(
        path,
        cells.cell("ur5", measurements=markers, table=table, capture={"position_tolerance": 0.01}),
    )
    assert len(found) == count
    rows = np.loadtxt(path, skiprows=11, usecols=(1, 2, 10))  # time, marker 1's x, marker 3's z
    half_window = 0.15 if pair_by == "rest" else 1e-6
    rows = rows[np.abs(rows[:, 0] - found.columns["stamp"][0]) <= half_window, 1:]
    expected = 1e-3 * np.where(rows == 0, np.nan, rows).mean(axis=0)
    first = [found.columns[f"Ball Butler - {name}"][0] for name in ("1.x", "3.z")]
    assert_allclose(first, expected, atol=1e-4)


def test_the_motive_export_loads_once_its_unit_and_angles_are_named(tmp_path):
    path, log = (
        real_data.data_file("exports/motive_1_22_euler.csv"),
        joint_log(tmp_path, np.linspace(0, 4, 41)),
    )
    table = {"body": "RigidBody 01", "joint_log": {"file": str(log), "pair_by": "time"}}
    for key, fix in (("units", {"length": "cm"}), ("rotation", {"form": "intrinsic XYZ"})):
        with pytest.raises(CalibError, match=f"table.{key}"):
            load_samples(path, cells.cell("ur5", measurements="pose", table=table))
        table[key] = fix
    found = load_samples(path, cells.cell("ur5", measurements="pose", table=table))
    turn = Rotation.from_quat([found.columns[name][0] for name in POSE_COLUMNS[3:]])
    assert_allclose(turn.as_euler("XYZ", degrees=True), [-5.911591, 29.923708, 2.317891])
    assert len(found) == 227 and found.columns["y"][0] == pytest.approx(1.55687256)


@pytest.mark.parametrize("value", ["#DIV/0!", "#N/A", "#NAME?", "#####"])
def test_a_spreadsheets_error_is_not_taken_for_a_comment(value, tmp_path):
    header, first, *rest = TEXT.splitlines()
    lines = [f"{header},note", f"{value},{first.partition(',')[2]},", *(f"{r}," for r in rest)]
    with pytest.raises(CalibError, match="line 2 has '#"):
        load(tmp_path, "\n".join(lines))
