"""Figures of a study's test results."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lomar.report.notices import noted
from lomar.report.studies import Entry, Study, label_over
from lomar.report.style import BLUE, GREY, PALETTE, Picture, canvas, legend, legend_below, look, row_labels

RHO = "\N{GREEK SMALL LETTER RHO}"
FEWEST_FOR_A_DISTRIBUTION = 20  # test instances
MOST_SHOWN_ONE_BY_ONE = 60  # test instances


def result_pictures(study: Study) -> Iterator[Picture]:
    if not study.entries:
        return
    yield averages(study)
    if picture := tradeoff(study):
        yield picture
    fewest = min(result.metrics["test"]["instances"] for result in study.expert.results)
    distributions = (boxes, histograms, tails) if study.guarded else (boxes, tails)
    for draw in distributions:
        yield replace(draw(study), on_page=fewest >= FEWEST_FOR_A_DISTRIBUTION)
    if study.baselines and len(study.results) == 1 and fewest <= MOST_SHOWN_ONE_BY_ONE:
        yield episodes(study)


def episodes(study: Study) -> Picture:
    figure, ax = canvas()
    others = [entry for entry in study.baselines if (entry.ratios() != study.expert.ratios()).any()]
    for entry, marker in zip((study.expert, *others, *study.main), itertools.cycle("o^vDs")):
        style = look(study, entry) | {"linestyle": ":" if entry in others else "-", "marker": marker}
        ax.plot(100 * entry.ratios(), label=entry.label, linewidth=1, markersize=3, **style)
    ax.set(xlabel="Test episode", ylabel=f"Share of {study.optimum.label}, in %")
    ax.xaxis.get_major_locator().set_params(integer=True)
    legend(figure, ax)
    bound = "an upper bound on " if study.optimum.results[0].metrics.get("opt_is_a_bound") else ""
    caption = f"Each test episode's reward, as a share of {bound}the best that hindsight allows."
    return Picture("episodes", caption, figure)


def averages(study: Study) -> Picture:
    entries = [study.optimum, study.expert, *study.other_baselines, *study.main]
    labels, height = row_labels(entry.label for entry in entries)
    figure, (left, right) = canvas(2, height, sharey=True)
    for row, entry in enumerate(entries):
        colour = look(study, entry)["color"]
        left.errorbar(entry.mean("avg"), row, xerr=entry.interval, fmt="o", color=colour, capsize=2, markersize=3)
        for key, marker in (("cr", "<"), ("tail.p99", "s"), ("tail.p90", "o")):
            if entry.figures(key):
                right.plot(entry.mean(key), row, marker, color=colour)
    for label, marker in (("CR", "<"), ("p99", "s"), ("p90", "o")):
        right.plot([], [], marker, color="black", label=label)
    left.set_yticks(range(len(entries)), labels)
    left.set(xlabel="AVG reward", ylim=(len(entries) - 0.5, -0.5))
    right.set(xlabel=f"Ratio to {study.optimum.label}")
    legend(figure, right)
    return Picture("averages", "AVG with its 95% confidence interval; the worst case and the tails.", figure)


def tradeoff(study: Study) -> Picture | None:
    """Across the study's tests if they differ in rho; else the one model's own scan of rho."""
    keys = ("avg", "cr", "worst_vs_expert")
    series = {}
    caption = "What a stronger promise costs, and what it buys."
    if len({entry.tested for entry in study.guarded}) > 1:
        models = study.models
        groups: dict[str, list[Entry]] = {"LOMAR": [entry for entry in models if entry.trained == entry.tested]}
        for entry in models:
            groups.setdefault(f"Trained {entry.trained:g}" if entry.trained else "DRL-OS", []).append(entry)
        groups = {name: group for name, group in groups.items() if len([entry for entry in group if entry.tested]) > 1}
        for name in [name for name in ("LOMAR", "DRL-OS") if name in groups] or groups:
            figures = {key: [entry.mean(key) for entry in groups[name]] for key in keys}
            series[label_over(name, groups[name])] = figures | {"rho": [entry.tested for entry in groups[name]]}
    if not series:
        for entry in reversed(study.main):
            if scan := entry.results[0].columns("tradeoff.csv"):
                label = noted(f"Trained {entry.trained:g}", entry.plays[:1])
                series = {label: {key: list(values) for key, values in scan.items()}}
                caption += f" One model, on the first {scan['instances'][0]:,.0f} test instances."
                break
        else:
            return None
    figure, axes = canvas(3, 2.4)
    titles = ("AVG reward", f"CR: worst ratio to {study.optimum.label}", "Worst ratio to the expert")
    for ax, key, title in zip(axes, keys, titles, strict=True):
        for index, (name, values) in enumerate(series.items()):
            line = "--s" if index else "-o"
            colour = PALETTE[2 * index % len(PALETTE)]
            ax.plot(values["rho"], values[key], line, color=colour, label=name, markersize=3)
        ax.axhline(study.expert.mean(key), color=GREY, label="Expert")
        ax.set(xlabel=f"{RHO} in testing", title=title, xlim=(-0.04, 1.04))
    axes[2].plot([0, 1], [0, 1], ":", color="black", label=f"Ratio = {RHO}")
    legend_below(figure, axes[2])
    return Picture("tradeoff", caption, figure)


def boxes(study: Study) -> Picture:
    """In order of the rho of the test, like the paper's Figure 1."""
    shown = [entry for entry in study.models if entry.tested or entry in study.main]
    entries = [study.expert, *sorted(shown, key=lambda entry: (entry.tested, entry.trained))]
    labels, height = row_labels(entry.label for entry in entries)
    figure, ax = canvas(1, height)
    drawn = ax.boxplot(
        [entry.ratios() for entry in entries],
        orientation="horizontal",
        tick_labels=labels,
        widths=0.6,
        patch_artist=True,
        medianprops={"color": "black"},
        flierprops={"marker": ".", "markersize": 2, "markeredgecolor": GREY, "rasterized": True},
    )
    for box, entry in zip(drawn["boxes"], entries, strict=True):
        box.set(facecolor=look(study, entry)["color"], alpha=0.75, linewidth=0.8)
    ax.set(xlabel=f"Ratio to {study.optimum.label}")
    ax.invert_yaxis()
    caption = f"Each test instance's ratio to {study.optimum.label}: median, quartiles and outliers."
    return Picture("ratios", caption, figure)


def histograms(study: Study) -> Picture:
    """DRL-OS if there is one, like the paper's Figure 2: only its bare policy was trained to stand alone."""
    entries = [entry for entry in study.guarded if not entry.trained] or [e for e in study.main if e.tested]
    figure, axes = canvas(2, 2.5)
    for ax, reference, name in zip(axes, ("expert", "policy"), ("the expert", "itself, unguarded"), strict=True):
        values = [entry.ratios(reference) for entry in entries]
        low, high = np.min(np.concatenate(values)), np.quantile(np.concatenate(values), 0.999)
        bins = np.linspace(low - 0.01, high + 0.01, 41)
        for entry, ratios in zip(entries, values, strict=True):
            shares, _ = np.histogram(ratios.clip(max=high), bins)
            colour = look(study, entry)["color"] if len(entries) > 1 else BLUE
            ax.stairs(100 * shares / len(ratios), bins, color=colour, label=entry.label, linewidth=1.2)
            ax.stairs(100 * shares / len(ratios), bins, color=colour, fill=True, alpha=0.12)
        ax.axvline(1, color=GREY, linewidth=0.8)
        ax.set(xlabel=f"Ratio to {name}")
    axes[0].set(ylabel="Instances (%)")
    legend(figure, axes[0])
    caption = "The guarded reward against both of its advisers; the last bin holds the top 0.1%."
    return Picture("versus", caption, figure)


def tails(study: Study) -> Picture:
    figure, ax = canvas()
    shares = np.linspace(90, 100, 201)
    for entry in (study.expert, *study.main):
        seeds = np.split(entry.ratios(), len(entry.results))
        reached = np.mean([np.quantile(part, 1 - shares / 100) for part in seeds], 0)
        ax.plot(shares, reached, label=entry.label, **look(study, entry))
    ax.set(xlabel="Share of instances (%)", ylabel=f"Ratio to {study.optimum.label} reached")
    legend(figure, ax)
    return Picture("tails", "The tails. Each curve ends at its CR.", figure)
