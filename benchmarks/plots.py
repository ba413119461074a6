"""Draws the plots of docs/figures.md."""

from collections.abc import Mapping, Sequence
from pathlib import Path


def draw_distributions(path: Path, title: str, series_ns: Mapping[str, Sequence[float]]) -> None:
    """For each series, the share of its values that are at most x."""
    import matplotlib

    matplotlib.use("Agg")
    from matplotlib import pyplot, ticker

    figure, axes = pyplot.subplots(figsize=(7, 3.2), layout="constrained")
    for label, values in series_ns.items():
        axes.ecdf([value / 1e6 for value in values], label=label)
    axes.set(xscale="log", xlabel="milliseconds", ylabel="share at or below", title=title)
    axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    axes.xaxis.set_minor_formatter(ticker.NullFormatter())
    axes.grid(alpha=0.3, which="both")
    axes.legend(loc="lower right")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100, metadata={"Software": None})
