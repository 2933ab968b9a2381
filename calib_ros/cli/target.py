"""`calib-ros target`."""

from argparse import Namespace

from calib_ros.basics.errors import CellError, FileError, suggest
from calib_ros.cli import exit_codes
from calib_ros.formats.cell_file import load_cell
from calib_ros.formats.text_files import write_text
from calib_ros.vision.printing import Page


def run(options: Namespace) -> int:
    cameras = load_cell(options.cell).cameras
    boards = {each.name: each.target.board for each in cameras if each.target.board}
    if not boards:
        raise CellError("The cell has no camera with a board. Give its `target` a `type`.")
    if (name := options.camera or next(iter(boards))) not in boards:
        raise CellError(f"--camera cannot be '{name}'. {suggest(name, boards)}")
    if (form := options.out.suffix.lower()) not in (".pdf", ".svg"):
        raise FileError("--out takes a name that ends in .pdf or .svg.")
    page = Page(boards[name])
    write_text(options.out, page.pdf() if form == ".pdf" else page.svg())
    print(f"Wrote {options.out}, on {page.paper}.\n{page.caption}")
    return exit_codes.DONE
