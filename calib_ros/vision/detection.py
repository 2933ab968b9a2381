"""A board's points in an image."""

from __future__ import annotations

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.vision.boards import Board
from calib_ros.vision.opencv import find_markers, opencv
from calib_ros.vision.target import Target

_WIDEST_WINDOW = 10  # pixels each way, in which a corner is refined


def detect(target: Target, image: Array) -> Array:
    """(n, 2) pixels in a grey image, with NaN for a point that is not found.

    Whole numbers are the centres of pixels. A symmetric board may come in any of its turns.
    """
    board, pixels = target.board, np.full((len(target.points), 2), np.nan)
    assert board is not None
    if board.dictionary:
        found = find_markers(image, board.dictionary)
        markers = {number - board.first_id: corners for number, corners in found.items()}
        (_charuco if board.kind == "charuco" else _marker_corners)(board, image, markers, pixels)
    elif (grid := (_chessboard if board.kind == "chessboard" else _circles)(board, image)).size:
        pixels = _from_the_front(target, grid)
    # Too few to be sure that it is this board.
    return pixels if np.isfinite(pixels[:, 0]).sum() >= 4 else np.full(pixels.shape, np.nan)


def with_marks(image: Array, pixels: Array) -> Array:
    """(h, w, 3) in BGR: the points in green, the first in red, or a red frame if none is seen."""
    cv2, marked = opencv(), np.repeat(image[..., None], 3, axis=2)
    radius, found = max(3, len(image) // 150), np.flatnonzero(np.isfinite(pixels[:, 0]))
    for index in found:
        colour = (0, 0, 255) if index == 0 else (0, 200, 0)
        cv2.circle(marked, tuple(map(round, pixels[index].tolist())), radius, colour, radius // 2)
    if not len(found):
        cv2.rectangle(marked, (0, 0), (image.shape[1] - 1, len(image) - 1), (0, 0, 255), 2 * radius)
    return marked


def _charuco(board: Board, image: Array, markers: dict[int, Array], pixels: Array) -> None:
    """OpenCV's own corners differ between its releases, by half a pixel and in their order."""
    best = np.inf
    for first_is_white in (False, True)[: 2 - board.counts[1] % 2]:
        layout = board.markers(first_is_white=first_is_white)
        if len(ids := [number for number in markers if 0 <= number < len(layout)]) < 2:
            return
        drawn, seen = layout[ids], np.array([markers[number] for number in ids])
        miss = np.median(np.linalg.norm(_mapped(drawn, seen, drawn) - seen.reshape(-1, 2), axis=1))
        if miss < best:
            best, places, corners = miss, drawn, seen
    # The markers of a board with other counts of squares do not lie where these would.
    if not np.isfinite(best) or best > 0.4 * np.linalg.norm(corners[0, 0] - corners[0, 1]):
        return
    for index, point in enumerate(board.points):
        beside = np.abs(places.mean(axis=1) - point).max(axis=1) < 0.6 * board.pitch
        if beside.sum() == 2:
            [guess] = _mapped(places[beside], corners[beside], point)
            room = np.linalg.norm(corners[beside] - guess, axis=2).min()
            pixels[index] = _refined(image, guess, 0.6 * room)


def _marker_corners(board: Board, image: Array, markers: dict[int, Array], pixels: Array) -> None:
    for number, corners in markers.items():
        if 0 <= number < len(pixels) // 4:
            pixels[4 * number : 4 * number + 4] = _where_edges_meet(image, corners)


def _where_edges_meet(image: Array, corners: Array) -> Array:
    """A marker's corners from its four outer edges. Blur rounds the corners themselves inwards."""
    cv2, along = opencv(), np.linspace(0.15, 0.85, 12)[:, None]
    for _ in range(2):
        lines = []
        for start, end in zip(corners, np.roll(corners, -1, axis=0), strict=True):
            length = np.linalg.norm(end - start)
            normal = np.array([end[1] - start[1], start[0] - end[0]]) / length
            offsets = np.linspace(-1, 1, 17) * np.clip(length / 14, 1.5, 4.0)
            feet = start + along * (end - start)
            places = (feet[:, None] + offsets[:, None] * normal).astype(np.float32)
            greys = cv2.remap(image, places[..., 0], places[..., 1], cv2.INTER_LINEAR)
            rises = np.maximum(np.diff(greys.astype(float), axis=1), 0.0) ** 2 + 1e-9
            edge = (
                feet
                + (rises @ (offsets[1:] + offsets[:-1]) / 2 / rises.sum(axis=1))[:, None] * normal
            )
            across = np.linalg.svd(edge - edge.mean(axis=0))[2][1]
            lines.append([*across, -across @ edge.mean(axis=0)])
        meets = np.cross(np.roll(lines, 1, axis=0), lines)
        if np.abs(meets[:, 2]).min() < 0.1:
            return np.full((4, 2), np.nan)
        corners = meets[:, :2] / meets[:, 2:]
    return corners


def _chessboard(board: Board, image: Array) -> Array:
    cv2 = opencv()
    flags = cv2.CALIB_CB_ADAPTIVE_THRESH | cv2.CALIB_CB_NORMALIZE_IMAGE | cv2.CALIB_CB_FAST_CHECK
    is_found, corners = cv2.findChessboardCorners(image, board.counts, flags=flags)
    if not is_found:
        is_found, corners = cv2.findChessboardCornersSB(image, board.counts)
    if not is_found:
        return np.empty(0)
    grid = corners.reshape(*board.counts[::-1], 2).astype(float)
    room = min(np.linalg.norm(np.diff(grid, axis=axis), axis=2).min() for axis in (0, 1))
    return np.array([_refined(image, corner, 0.4 * room) for corner in grid.reshape(-1, 2)])


def _circles(board: Board, image: Array) -> Array:
    cv2 = opencv()
    blobs = cv2.SimpleBlobDetector_Params()
    blobs.minArea, blobs.maxArea, blobs.minDistBetweenBlobs = 12, image.size / 50, 5
    kind = cv2.CALIB_CB_ASYMMETRIC_GRID if board.is_staggered else cv2.CALIB_CB_SYMMETRIC_GRID
    for flags in (kind, kind | cv2.CALIB_CB_CLUSTERING):  # the second bears a steep view
        is_found, centres = cv2.findCirclesGrid(
            image, board.counts, flags=flags, blobDetector=cv2.SimpleBlobDetector_create(blobs)
        )
        if is_found:
            centres = centres.reshape(-1, 2).astype(float)
            misses = np.linalg.norm(_mapped(board.points, centres, board.points) - centres, axis=1)
            if misses.max() < 0.5 * np.linalg.norm(np.diff(centres, axis=0), axis=1).min():
                return centres
    return np.empty(0)


def _from_the_front(target: Target, pixels: Array) -> Array:
    """A grid's points can be numbered as if it were seen from behind."""
    for order in target.symmetries[1]:
        seen = np.isfinite(own := pixels[order])[:, 0]
        arms = target.points[seen, :2] - target.points[seen, :2].mean(axis=0) if seen.any() else 0
        if seen.sum() > 2 and np.linalg.det(np.transpose(arms) @ own[seen]) > 0:
            return own
    return np.full(pixels.shape, np.nan)


def _mapped(drawn: Array, seen: Array, points: Array) -> Array:
    """(k, 2): those points, under the homography that takes `drawn` to `seen`."""
    matrix = opencv().findHomography(drawn.reshape(-1, 2), seen.reshape(-1, 2))[0]
    if matrix is None:
        return np.full((points.size // 2, 2), np.nan)
    found = points.reshape(-1, 2) @ matrix[:, :2].T + matrix[:, 2]
    return found[:, :2] / found[:, 2:]


def _refined(image: Array, guess: Array, room: float) -> Array:
    """(2,): the corner near the guess; NaN if none lies within `room` pixels, or in the image."""
    cv2, window = opencv(), int(np.clip(np.nan_to_num(room), 2, _WIDEST_WINDOW))
    if not ((guess > window + 2) & (guess < np.array(image.shape[::-1]) - window - 3)).all():
        return np.full(2, np.nan)
    until = (cv2.TERM_CRITERIA_EPS | cv2.TERM_CRITERIA_COUNT, 40, 1e-3)
    start = guess.astype(np.float32).reshape(1, 1, 2)
    found = cv2.cornerSubPix(image, start, (window, window), (-1, -1), until).ravel().astype(float)
    return found if np.abs(found - guess).max() < window else np.full(2, np.nan)
