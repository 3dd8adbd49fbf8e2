import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import dcx

PROBLEM = dcx.Problem(
    lambda x: x @ x + x.sum(),
    lambda x: np.abs(x).sum(),
    subgrad_h=lambda x: np.where(x < 0, -1, 1),
    argmin=lambda u: (u - 1) / 2,
)


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def result():
    return dcx.minimize(PROBLEM, [0, 1], method="bdca+", history=True)


@pytest.mark.parametrize("against", ["iteration", "time"])
def test_history_marks_the_polls(ax, result, against):
    assert dcx.plot.history(result, against=against, ax=ax, label="run") is ax
    assert_array_equal(ax.lines[0].get_ydata(), result.history.fun)
    assert_array_equal(ax.lines[1].get_ydata(), result.history.fun[result.history.step == "poll"])
    assert len(ax.lines[1].get_ydata()) > 0
    assert [text.get_text() for text in ax.get_legend().texts] == ["run"]


def test_iterates_lie_over_true_contours(ax, result):
    assert dcx.plot.iterates(PROBLEM, result, limits=[(-2, 1), (-1.5, 2)], ax=ax) is ax
    assert_array_equal(ax.lines[0].get_xydata(), result.history.x)
    contours = ax.collections[0]
    assert_allclose([PROBLEM(x) for x in contours.get_paths()[5].vertices], contours.levels[5], atol=0.03)


@pytest.mark.parametrize("d", [1, 2, 5])
def test_clusters_have_a_colour_each(ax, d):
    centres = 10.0 * np.arange(4)[:, None] * np.ones(d)
    points = np.repeat(centres, 5, axis=0) + np.random.default_rng(0).random((20, d))
    assert dcx.plot.clusters(points, centres, ax=ax) is ax
    colours = ax.collections[0].get_array().reshape(4, 5)
    assert (colours == colours[:, :1]).all() and len(set(colours[:, 0])) == 4


@pytest.mark.parametrize(
    ("labels", "groups", "texts"),
    [(None, 1, 0), (np.arange(30) % 3, 3, 0), (np.arange(30.0), 1, 0), ([f"town {i}" for i in range(30)], 1, 30)],
)
def test_embedding(ax, labels, groups, texts):
    assert dcx.plot.embedding(np.random.default_rng(0).random((30, 3)), labels, ax=ax) is ax
    assert (len(ax.collections), len(ax.texts), ax.get_aspect()) == (groups, texts, 1)
    assert sum(len(group.get_offsets()) for group in ax.collections) == 30


def test_errors_say_what_is_missing(ax):
    with pytest.raises(ValueError, match="history=True"):
        dcx.plot.history(dcx.minimize(PROBLEM, [0, 1]), ax=ax)
    with pytest.raises(ValueError, match="2 variables"):
        dcx.plot.iterates(PROBLEM, dcx.minimize(PROBLEM, [0, 1, 2], history=True), ax=ax)
    with pytest.raises(ValueError, match="labels must have shape"):
        dcx.plot.embedding(np.zeros((3, 2)), [1, 2], ax=ax)
