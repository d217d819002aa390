import io
from concurrent.futures import ThreadPoolExecutor

import matplotlib as mpl
import nbclient
import nbformat
from matplotlib import pyplot as plt

from lgcp_stream.analysis.plots.figure import Picture
from lgcp_stream.analysis.plots.offscreen import unshown


def test_pyplot_shows_a_picture_and_it_can_be_shown_again(monkeypatch):
    picture, shown = Picture(2, 2), []
    monkeypatch.setattr(
        type(picture.canvas.manager), "show", lambda m: shown.append(m.canvas.figure)
    )
    plt.show(block=False)
    plt.close("all")
    picture.show()
    assert shown == [picture, picture]


def test_pictures_for_files_do_not_pile_up():
    with unshown():
        Picture(1, 1)
    with ThreadPoolExecutor() as threads:
        threads.submit(Picture, 1, 1).result()
    assert plt.get_fignums() == []
    unsaved = Picture(1, 1)
    with mpl.rc_context({"figure.max_open_warning": 3}):
        for _ in range(7):
            Picture(1, 1).savefig(io.BytesIO())
            assert len(plt.get_fignums()) <= 3
    assert plt.figure(1) is unsaved


def test_a_notebook_shows_a_picture_once(monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    cells = [
        "from lgcp_stream.analysis.plots.figure import Picture, pyplot\n"
        "def plot(): return Picture(1, 1).subplots().figure\n"
        "plot()",
        "figure = plot()",
        "figure",
        "plot().show()",
        "plot(); pyplot.show()",
    ]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    for cell in nbclient.execute(notebook).cells:
        assert ["image/png" in output.get("data", ()) for output in cell.outputs] == [True]
