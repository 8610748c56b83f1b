import jax
import numpy as np
import pytest

from jaxinv._runtime import chunks
from jaxinv._runtime.programs import program, recording, tiled_program


@program
def _affine(batch, offset):
    return {"sum": batch[0].sum(axis=1) + offset, "same": batch[1]}


@tiled_program(tile=32)
def _tiled_affine(batch, offset):
    return _affine.function(batch, offset)


@pytest.mark.parametrize("count", [0, 1, 32, 33, 255, 256, 257, 3001])
@pytest.mark.parametrize("sorted_by_effort", [False, True])
def test_tiles_read_the_right_rows_however_they_lie_in_memory(count, sorted_by_effort):
    cells, effort = np.random.default_rng(0).random(6 * count + 8), np.arange(count) % 5
    for first in range(8):
        dense = cells[first:][: 3 * count].reshape(-1, 3)
        for rows in (dense, cells[first:][: 6 * count : 2].reshape(-1, 3), dense[::-1]):
            labels = np.arange(count + 8)[8 - first :][:count]
            answer = chunks.map_chunks(
                _tiled_affine,
                (rows, labels),
                0.1,
                effort=effort if sorted_by_effort else None,
                row_bytes=2**13,
            )
            np.testing.assert_allclose(answer["sum"], rows.sum(axis=1) + 0.1, rtol=1e-15)
            assert answer["same"].tolist() == labels.tolist()


@pytest.mark.parametrize("count", [0, 1, 64, 65, 1000])
def test_any_length_comes_back_whole_in_order_and_in_float64(count):
    rows, labels = np.random.default_rng(0).random((count, 3)), np.arange(count)
    answer = chunks.map_chunks(_affine, (rows, labels), 0.1, effort=labels % 7, row_bytes=2**14)
    np.testing.assert_allclose(answer["sum"], rows.sum(axis=1) + 0.1, rtol=1e-15)
    assert answer["same"].tolist() == labels.tolist()
    assert not jax.enable_x64.value


def test_chunks_follow_the_memory_of_the_device(monkeypatch):
    class Device:
        def memory_stats(self):
            return {"bytes_limit": 2**32}

    def lengths(count):
        with recording() as calls:
            chunks.map_chunks(
                _affine, (np.ones((count, 3)), np.arange(count)), 0.1, row_bytes=2**14
            )
        return [len(arrays[0][1]) for _, arrays, _ in calls]

    assert set(lengths(10_000)) == {64}
    monkeypatch.setattr(chunks, "current_device", Device)
    assert lengths(10_000) == [2**14]
    assert lengths(10) == [64]
