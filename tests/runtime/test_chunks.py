import threading
import time
from types import SimpleNamespace

import jax
import numpy as np
import pytest

from jaxinv._runtime import chunks, threads
from jaxinv._runtime.programs import program


@program
def _affine(batch, offset):
    return {"sum": batch[0].sum(axis=1) + offset, "same": batch[1]}


@pytest.mark.parametrize("count", [0, 1, 32, 33, 255, 256, 257, 5001])
@pytest.mark.parametrize("sorted_by_effort", [False, True])
def test_tiles_read_the_right_rows_however_they_lie_in_memory(count, sorted_by_effort):
    cells, effort = np.random.default_rng(0).random(6 * count + 8), np.arange(count) % 5
    for first in (0, 3):
        dense = cells[first:][: 3 * count].reshape(-1, 3)
        for rows in (dense, cells[first:][: 6 * count : 2].reshape(-1, 3), dense[::-1]):
            labels = np.arange(count + 8)[8 - first :][:count]
            answer = chunks.map_chunks(
                _affine,
                (rows, labels),
                0.1,
                effort=effort if sorted_by_effort else None,
                row_bytes=2**10,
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


@pytest.fixture
def small_gpu(monkeypatch):
    """A device of 4 GiB beside many cores."""
    device = SimpleNamespace(memory_stats=lambda: {"bytes_limit": 2**32})
    monkeypatch.setattr(threads, "current_device", lambda: device)
    monkeypatch.setattr(threads, "core_count", lambda: 64)


@pytest.mark.parametrize("row_bytes", [2**14, 2**21])
def test_chunks_fit_the_device_and_under_half_of_a_large_one_is_padding(small_gpu, row_bytes):
    for count in [*range(1, 300), 4097, 8193, 10**5]:
        length = chunks._sizes(count, row_bytes).length
        assert length * row_bytes <= 2**32 / 16
        assert -(-count // length) * length < 2 * count or length * row_bytes <= 2**22
        assert count <= 2 * length or length * row_bytes == 2**32 / 16


def test_a_device_with_memory_of_its_own_holds_two_chunks_at_a_time(small_gpu):
    def work(_):
        time.sleep(0.002)  # lets any other thread take its turn
        return threading.get_ident()

    assert len(set(threads.in_parallel(work, range(50)))) <= 2
