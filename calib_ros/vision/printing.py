"""A board as a page, at its true size."""

from __future__ import annotations

from html import escape

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.vision.boards import Board

_PAPERS = {"A4": (210, 297), "A3": (297, 420), "A2": (420, 594), "A1": (594, 841)}
_MARGIN, _CAPTION = 10.0, 10.0  # millimetres
_POINTS = 72 / 25.4
_ARC = 0.5522847498  # a quarter circle's control points, in radii


class Page:
    """In millimetres from the top left, on the smallest usual paper that holds the board."""

    def __init__(self, board: Board) -> None:
        lowest, size = 1e3 * board.bounds[0], 1e3 * np.ptp(board.bounds, axis=0)
        needed = size + 2 * _MARGIN + [0, _CAPTION]
        fitting = [
            (name, way)
            for name, sides in _PAPERS.items()
            for way in (sides, sides[::-1])
            if (needed <= way).all()
        ]
        self.paper = fitting[0][0] if fitting else "a page of its own size"
        self._size = np.array(fitting[0][1] if fitting else needed)
        shift = [*((self._size - size - [0, _CAPTION]) / 2 - lowest), 0]
        self._squares, self._circles = (
            1e3 * each + shift for each in (board.black_squares(), board.black_circles())
        )
        self.caption = (
            f"{board.kind} {board.counts[0]} x {board.counts[1]} {board.dictionary}".strip()
            + f". Print at 100%: the pattern must measure {size[0]:.2f} x {size[1]:.2f} mm."
        )

    def svg(self) -> str:
        width, height = self._size
        # One path, so that no viewer leaves seams between neighbouring squares.
        path = "".join(f"M{x:.4f} {y:.4f}h{s:.4f}v{s:.4f}h{-s:.4f}z" for x, y, s in self._squares)
        parts = [
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{width:g}mm" height="{height:g}mm" '
            f'viewBox="0 0 {width:g} {height:g}">',
            '<rect width="100%" height="100%" fill="white"/>',
            f'<path d="{path}"/>',
            *(f'<circle cx="{x:.4f}" cy="{y:.4f}" r="{r:.4f}"/>' for x, y, r in self._circles),
            f'<text x="{_MARGIN:g}" y="{height - 7:g}" font-size="2.5" font-family="sans-serif">'
            f"{escape(self.caption)}</text>",
        ]
        return "\n".join([*parts, "</svg>\n"])

    def pdf(self) -> str:
        width, height = _POINTS * np.array(self._size)
        content = "\n".join(
            [
                f"BT /F 7 Tf {_MARGIN * _POINTS:.2f} 20 Td ({self.caption}) Tj ET",
                f"{_POINTS:.9f} 0 0 {-_POINTS:.9f} 0 {height:.4f} cm",
                *(f"{x:.4f} {y:.4f} {side:.4f} {side:.4f} re" for x, y, side in self._squares),
                *map(_pdf_circle, self._circles),
                "f",
            ]
        )
        objects = [
            "<< /Type /Catalog /Pages 2 0 R /ViewerPreferences << /PrintScaling /None >> >>",
            "<< /Type /Pages /Kids [3 0 R] /Count 1 >>",
            f"<< /Type /Page /Parent 2 0 R /MediaBox [0 0 {width:.4f} {height:.4f}] "
            "/Contents 4 0 R /Resources << /Font << /F 5 0 R >> >> >>",
            f"<< /Length {len(content)} >>\nstream\n{content}\nendstream",
            "<< /Type /Font /Subtype /Type1 /BaseFont /Helvetica >>",
        ]
        text, table = "%PDF-1.6\n", "0000000000 65535 f \n"
        for number, each in enumerate(objects, 1):
            table += f"{len(text):010} 00000 n \n"
            text += f"{number} 0 obj\n{each}\nendobj\n"
        trailer = f"trailer\n<< /Size 6 /Root 1 0 R >>\nstartxref\n{len(text)}\n%%EOF\n"
        return f"{text}xref\n0 6\n{table}{trailer}"


def _pdf_circle(circle: Array) -> str:
    centre, radius = complex(*circle[:2]), circle[2]
    words = [f"{centre.real + radius:.4f} {centre.imag:.4f} m"]
    for quarter in range(4):
        points = centre + radius * 1j**quarter * np.array([1 + _ARC * 1j, _ARC + 1j, 1j])
        words.append(" ".join(f"{p.real:.4f} {p.imag:.4f}" for p in points) + " c")
    return " ".join(words)
