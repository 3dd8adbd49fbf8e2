"""What a release stored opens, whole, in every later one."""

import io
import pickle

import numpy as np
import pytest

import dcx
from dcx._storage import FORMAT_VERSION, restore
from twins.samples import FOLDER, make_samples, observe


class PlainUnpickler(pickle.Unpickler):
    """Refuses every class but NumPy's, so that no pickle depends on where a private name lives."""

    def find_class(self, module, name):
        assert module.split(".")[0] == "numpy" or (module, name) == ("dcx._storage", "restore")
        return super().find_class(module, name)


def assert_same(found, expected):
    if isinstance(expected, dict):
        for key, value in expected.items():  # a later release may add keys
            assert_same(found[key], value)
    elif np.asarray(expected).dtype.kind == "f":
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-7)
    else:
        np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_stored_samples_open(version):
    samples = pickle.loads((FOLDER / f"format_{version}.pickle").read_bytes())
    assert len(samples) >= 23
    for data, expected in samples.values():
        assert_same(observe(pickle.loads(data)), expected)


def test_pickles_hold_plain_data():
    for thing in make_samples().values():
        copy = PlainUnpickler(io.BytesIO(pickle.dumps(thing))).load()
        assert type(copy) is type(thing)
        assert_same(observe(copy), observe(thing))


def test_a_status_pickles_by_its_public_name():
    assert b"_result" not in pickle.dumps(dcx.Status.UNBOUNDED)
    assert pickle.loads(pickle.dumps(dcx.Status.UNBOUNDED)) is dcx.Status.UNBOUNDED


def test_a_later_format_is_refused():
    with pytest.raises(ValueError, match="upgrade dcx"):
        restore("dcx:Result", FORMAT_VERSION + 1, {})
