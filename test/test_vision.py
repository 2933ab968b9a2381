"""Lenses, boards and detection, against OpenCV's own projection and boards."""

import re
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from calib_ros.basics.errors import CellError, SampleError
from calib_ros.basics.settings import Section
from calib_ros.geometry import rotations, transforms
from calib_ros.vision import images
from calib_ros.vision.detection import detect
from calib_ros.vision.lens import Lens
from calib_ros.vision.perspective import poses_from_rays
from calib_ros.vision.printing import Page
from calib_ros.vision.rendering import Renderer
from calib_ros.vision.target import Target

cv2 = pytest.importorskip("cv2", reason="OpenCV is optional")

PINHOLE = {"fx": 610, "fy": 600, "cx": 325, "cy": 236, "width": 640, "height": 480}
DISTORTIONS = {
    "plumb_bob": [-0.2, 0.1, 1e-3, -2e-3, -0.02],
    "rational_polynomial": [0.5, -2.6, 6e-4, -3e-4, 1.5, 0.4, -2.4, 1.4],
    "equidistant": [0.05, -0.02, 0.01, -0.003],
}
CHARUCO = {"type": "charuco", "square": 0.03, "marker": 0.021, "dictionary": "4X4_50"}
MARKERS = {"markers": [3, 2], "marker": 0.05, "gap": 0.015, "first_id": 7}
BOARDS = {
    "charuco": {**CHARUCO, "squares": [7, 5]},
    "even charuco": {**CHARUCO, "squares": [6, 4]},
    "chessboard": {"type": "chessboard", "corners": [7, 5], "square": 0.025},
    "circles": {"type": "circles", "circles": [6, 5], "spacing": 0.03},
    "staggered": {"type": "circles", "circles": [4, 7], "spacing": 0.02, "asymmetric": True},
    "aruco": {"type": "aruco", "dictionary": "DICT_5X5_100", **MARKERS},
    "apriltag": {"type": "apriltag", **MARKERS},
}


def lens(model="plumb_bob"):
    keys = {**PINHOLE, "distortion_model": model, "distortion": DISTORTIONS[model]}
    return Lens.read(Section(keys, "intrinsics"))


def target(keys):
    return Target.read(Section(keys, "target"))


def views(of, count, seed=0):
    generator = np.random.default_rng(seed)
    turns = rotations.from_rpy(generator.uniform(-1, 1, (count, 3)) * [0.5, 0.5, 3])
    centres = generator.uniform([-0.04, -0.02, 0.45], [0.04, 0.02, 0.55], (count, 3))
    return transforms.from_parts(turns, centres - turns @ of.centre)


@pytest.mark.parametrize("model", DISTORTIONS)
def test_projection_and_its_jacobians_are_opencvs(model, record_property):
    own, zero = lens(model), np.zeros((3, 1))
    points = np.random.default_rng(0).uniform([-0.5, -0.4, 1], [0.5, 0.4, 2], (200, 3))
    matrix = np.array([[610.0, 0, 325], [0, 600, 236], [0, 0, 1]])
    if model == "equidistant":
        theirs, slopes = cv2.fisheye.projectPoints(points[None], zero, zero, matrix, own.values[4:])
        by_values, by_shift = slopes[:, :8], slopes[:, 11:14]
    else:
        theirs, slopes = cv2.projectPoints(points, zero, zero, matrix, own.values[4:])
        by_values, by_shift = slopes[:, 6:], slopes[:, 3:6]
    pixels, d_points, d_values = own.differentiate(points)
    record_property("px", np.abs(pixels - theirs.reshape(-1, 2)).max())
    assert_allclose(pixels, theirs.reshape(-1, 2), atol=1e-9, rtol=0)
    assert_allclose(d_points.reshape(-1, 3), by_shift, atol=1e-7)
    assert_allclose(d_values.reshape(400, -1), by_values, atol=1e-7)
    assert_allclose(np.cross(own.rays(pixels), points), 0, atol=1e-9)


def test_a_point_that_the_polynomial_folds_into_the_image_is_not_shown():
    folding = Lens("plumb_bob", np.array([500, 500, 320, 240, -0.3, 0, 0, 0, 0]), (640, 480))
    point = np.array([[1.7, 0, 1]])
    assert 320 < folding.project(point)[0, 0] < 640 and not folding.shows(point)[0]


@pytest.mark.parametrize("thickness", [0, 0.1])
def test_poses_from_points_bear_missing_and_stray_ones(thickness):
    generator = np.random.default_rng(1)
    points = generator.uniform(0, [0.2, 0.15, thickness], (16, 3))
    own = Target(tuple("abcdefghijklmnop"), points)
    poses = views(own, 30)
    pixels = lens().project(transforms.apply(poses, points))
    pixels[:10, 4:], pixels[10:20, 3], pixels[29, 3:] = np.nan, pixels[10:20, 3] + 25, np.nan
    found = poses_from_rays(own, lens().rays(pixels))
    assert_allclose(found[:29], poses[:29], atol=1e-5)
    assert np.isnan(found[29]).all()


@pytest.mark.parametrize("name", BOARDS)
def test_each_board_is_found_where_it_was_rendered(name, record_property):
    own, generator, errors = target(BOARDS[name]), np.random.default_rng(0), []
    renderer, (turns, orders) = Renderer(own, lens()), own.symmetries
    for pose in views(own, 6):
        image = (renderer.image(pose) + generator.normal(0, 2, (480, 640))).astype(np.uint8)
        true, found = lens().project(transforms.apply(pose, own.points)), detect(own, image)
        from_the_front = orders[turns[:, 2, 2] > 0]
        errors.append(min(np.sqrt(np.mean((found[o] - true) ** 2)) for o in from_the_front))
    record_property("px", np.mean(errors))
    assert np.max(errors) < 0.15
    assert np.isnan(detect(own, np.full((480, 640), 128, np.uint8))).all()


@pytest.mark.parametrize("is_legacy", [False, True])
def test_opencvs_own_charuco_boards_are_read(is_legacy):
    known = cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_4X4_50)
    if hasattr(cv2.aruco, "CharucoBoard_create"):
        image = cv2.aruco.CharucoBoard_create(6, 4, 0.03, 0.021, known).draw((600, 400))
    else:
        board = cv2.aruco.CharucoBoard((6, 4), 0.03, 0.021, known)
        board.setLegacyPattern(is_legacy)
        image = board.generateImage((600, 400))
    own = target(BOARDS["even charuco"])
    found = detect(own, np.pad(image, 50, constant_values=255))
    assert_allclose(found, own.points[:, :2] / 0.03 * 100 + 49.5, atol=0.1)


def test_the_symmetries_of_targets():
    counts = {name: len(target(keys).symmetries[0]) for name, keys in BOARDS.items()}
    assert (counts["chessboard"], counts["staggered"], counts["charuco"]) == (4, 2, 1)
    assert len(target({**BOARDS["circles"], "circles": [4, 4]}).symmetries[0]) == 8


@pytest.mark.parametrize("name", ["charuco", "staggered"])
def test_a_printed_board_has_its_true_size(name):
    own = target(BOARDS[name])
    page = Page(own.board)
    assert page.paper == "A4" and re.search(r'width="(\d+)mm".*viewBox="0 0 \1 ', page.svg())
    if name == "charuco":
        sides = {float(each) for each in re.findall(r"([\d.]+) re", page.pdf())}
        assert sides == {30.0, 3.5} and "210.00 x 150.00 mm" in page.caption
    else:
        centres = np.array(re.findall(r'cx="(.*?)" cy="(.*?)"', page.svg()), dtype=float)
        assert_allclose(centres - centres[0], 1e3 * own.points[:, :2], atol=1e-3)


@pytest.mark.parametrize(
    ("encoding", "channels", "kind"),
    [("mono8", 1, "u1"), ("bgr8", 3, "u1"), ("mono16", 1, ">u2"), ("yuv422_yuy2", 2, "u1")],
)
def test_image_encodings_with_padded_rows(encoding, channels, kind):
    grey = np.arange(0, 256, 17, dtype=np.uint8).reshape(4, 4)
    values = np.repeat(grey.astype(int) * (1 if kind == "u1" else 16), channels, axis=1)
    rows = np.pad(values.astype(kind).view(np.uint8), ((0, 0), (0, 4)))
    message = SimpleNamespace(encoding=encoding, height=4, width=4, step=rows.shape[1])
    message.data, message.is_bigendian = rows.tobytes(), True
    assert (images.of_message(message) == grey).all()
    message.data = message.data[:-1]
    with pytest.raises(SampleError, match="too little data"):
        images.of_message(message)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"marker": 0.04}, "smaller than `square`"),
        ({"dictionary": "4X4_51"}, "Did you mean '4X4_50'"),
        ({"squares": [20, 20]}, "too few markers"),
        ({"squares": [5.5, 4]}, r"\[columns, rows\]"),
    ],
)
def test_a_malformed_board_is_named(keys, message):
    with pytest.raises(CellError, match=message):
        target({**BOARDS["charuco"], **keys})
