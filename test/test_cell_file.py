import cells
import pytest

from calib_ros import CalibError, load_cell

STEWART = (cells.CELLS / "stewart.yaml").read_text()


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "cell.yaml").write_bytes(text.encode(encoding))
    return load_cell(tmp_path / "cell.yaml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_cell_loads_as_editors_save_it(tmp_path, encoding):
    text = (STEWART + "tolerances: {length: 1e-3, angle: 2E-4}  # µm\n").replace("\n", "\r\n")
    assert load(tmp_path, text, encoding).tolerances == {"length": 0.001, "angle": 0.0002}


def test_rules_set_priors_and_bounds(tmp_path):
    rules = "parameters:\n  leg_1.*: {sigma: 0.01, within: 0.02}\n  leg_1.base.z: {fixed: true}\n"
    found = {p.name: p for p in load(tmp_path, STEWART + rules).parameters()}
    length = found["leg_1.length"]
    assert (length.sigma, length.family, length.free) == (0.01, None, True)
    assert (length.lower, length.upper) == (length.nominal - 0.02, length.nominal + 0.02)
    assert not found["leg_1.base.z"].free and found["leg_2.length"].family == "length"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "must hold `key: value` pairs"),
        ("mechanism: [", "Malformed YAML on line 1"),
        (STEWART + "tolerance: {}", "Unknown key `tolerance`. Did you mean 'tolerances'"),
        (STEWART.replace("home:", "hom:"), "Unknown key `mechanism.hom`. Did you mean 'home'"),
        (STEWART.replace("type: stewart", "type: stuart"), "Did you mean 'stewart'"),
        (STEWART.replace("type: pose", "type: poses"), r"measurements\[0\].type.*'pose'"),
        (STEWART.replace("version: 1", "version: 2\nnew: 1"), "is 2, but this calib_ros reads 1"),
        (STEWART.replace("[0, 0, 0.5]", "[0, 0]"), "`mechanism.home` must be a list of 3 finite"),
        (STEWART.replace("[0, 0, 0.5]", "[0, 0, .nan]"), "finite"),
        (STEWART.replace("leg_2,", "leg_1,"), "holds 'leg_1' twice"),
        (STEWART.replace("  home", "  joint_terms: [gains]\n  home"), "Did you mean 'gain'"),
        (STEWART.split("measurements:")[0], "`measurements` is missing"),
        (STEWART + "  - type: pose", "two named 'pose'"),
        (STEWART + "    noise: {position: 0}", "must be above zero"),
        (STEWART + "version: 1", "'version' is given twice"),
        (STEWART + "identify: basetool", "Did you mean 'base_tool'"),
        (STEWART + "identify: [leg_7.length]", "'leg_7.length' in `identify` matches no parameter"),
        (STEWART + "parameters: {tool.x: {lower: 1, upper: 0}}", "no room"),
        (STEWART + "tool: !!python/name:os.getcwd", "Malformed YAML"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_malformed_cell_is_named(tmp_path, text, message):
    with pytest.raises(CalibError, match=message) as caught:
        load(tmp_path, text)
    assert "cell.yaml" in str(caught.value)
