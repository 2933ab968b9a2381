import numpy as np
import pytest
import transforms3d
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from calib_ros.geometry import rotations, transforms
from calib_ros.geometry.base_and_tool import find_base_and_tool

HALF_TURNS = [np.pi * axis / np.linalg.norm(axis) for axis in (*np.eye(3), np.ones(3))]


def random_transforms(generator, *shape):
    rotation = rotations.from_quaternion(generator.normal(size=(*shape, 4)))
    return transforms.from_parts(rotation, generator.normal(size=(*shape, 3)))


@pytest.mark.parametrize("angle", [0, 1e-12, 1e-6, 0.3, np.pi / 2, 3, np.pi - 1e-9])
def test_rotation_vectors_agree_with_scipy_and_come_back(angle):
    axes = np.random.default_rng(0).normal(size=(50, 3))
    vectors = angle * axes / np.linalg.norm(axes, axis=1, keepdims=True)
    matrices = rotations.from_rotation_vector(vectors)
    assert_allclose(matrices, Rotation.from_rotvec(vectors).as_matrix(), atol=1e-14)
    assert_allclose(rotations.to_rotation_vector(matrices), vectors, atol=1e-12)
    product = rotations.left_jacobian(vectors) @ rotations.inverse_left_jacobian(vectors)
    assert_allclose(product, np.broadcast_to(np.eye(3), product.shape), atol=1e-12)


def test_conventions_are_those_of_transforms3d():
    for rpy in np.random.default_rng(1).uniform(-1.5, 1.5, (50, 3)) * [2, 1, 2]:
        matrix = transforms3d.euler.euler2mat(*rpy, "sxyz")
        assert_allclose(rotations.from_rpy(rpy), matrix, atol=1e-14)
        assert_allclose(rotations.to_rpy(matrix), rpy, atol=1e-12)
        w, x, y, z = transforms3d.quaternions.mat2quat(matrix)
        assert_allclose(rotations.to_quaternion(matrix), [x, y, z, w], atol=1e-12)


@pytest.mark.parametrize("size", [0, 1e-15, 1e-12, 1e-9, 1e-7, 1e-4])
@pytest.mark.parametrize("pitch", [np.pi / 2, -np.pi / 2])
def test_rpy_loses_nothing_near_a_pitch_of_a_quarter_turn(pitch, size):
    nudges = rotations.from_rotation_vector(size * np.random.default_rng(2).normal(size=(50, 3)))
    matrices = rotations.from_rpy(np.array([0.3, pitch, -1.0])) @ nudges
    assert_allclose(rotations.from_rpy(rotations.to_rpy(matrices)), matrices, atol=1e-13)


def test_transforms_obey_the_group_laws_in_any_batch_shape():
    generator = np.random.default_rng(3)
    a, b = random_transforms(generator, 4, 5), random_transforms(generator, 4, 5)
    assert_allclose(transforms.inverse(a @ b), np.linalg.inv(b) @ np.linalg.inv(a), atol=1e-13)
    assert_allclose(
        transforms.adjoint(a @ b), transforms.adjoint(a) @ transforms.adjoint(b), atol=1e-13
    )
    assert_allclose(transforms.displaced(b, transforms.difference(a, b)), a, atol=1e-13)
    assert_allclose(transforms.from_xyz_quaternion(transforms.to_xyz_quaternion(a)), a, atol=1e-13)


@pytest.mark.parametrize("with_orientation", [True, False])
@pytest.mark.parametrize("tilt", [0.1, 3.0])
def test_base_and_tool_are_found_wherever_they_are(tilt, with_orientation):
    generator = np.random.default_rng(4)
    turns = [*HALF_TURNS, np.zeros(3), *generator.normal(size=(15, 3)) * 2]
    for turn in turns:
        base = transforms.from_parts(
            rotations.from_rotation_vector(turn), 3 * generator.normal(size=3)
        )
        tool = transforms.from_parts(rotations.from_rotation_vector(-turn), np.array([0.1, 0, 0.2]))
        tips = transforms.displaced(
            np.eye(4), generator.uniform(-1, 1, (12, 6)) * ([0.2] * 3 + [tilt] * 3)
        )
        seen = base @ tips @ tool
        orientations = seen[:, :3, :3] if with_orientation else None
        found_base, found_tool = find_base_and_tool(tips, seen[:, :3, 3], orientations, np.eye(4))
        assert_allclose(found_base, base, atol=2e-3)
        assert_allclose(found_tool[:3, 3], tool[:3, 3], atol=2e-3)
        assert_allclose(
            found_tool[:3, :3], tool[:3, :3] if with_orientation else np.eye(3), atol=2e-3
        )


def test_planar_motion_leaves_the_unseen_offset_nominal():
    generator = np.random.default_rng(5)
    tips = transforms.displaced(np.eye(4), generator.normal(size=(20, 6)) * [0.3, 0.3, 0, 0, 0, 1])
    seen = (
        random_transforms(generator)
        @ tips
        @ transforms.from_parts(np.eye(3), np.array([0.1, 0, 0.2]))
    )
    base, tool = find_base_and_tool(tips, seen[:, :3, 3], seen[:, :3, :3], np.eye(4))
    assert_allclose(base @ tips @ tool, seen, atol=1e-4)
    assert abs(tool[2, 3]) < 1e-6
