"""Repeat the experiments of de Silva et al. (2020) on both simulated systems, and test them on new flights too.

python benchmarks/paper.py [--runs 10] [--plots FOLDER] [--json]
"""

import argparse
import json
from pathlib import Path
from typing import NamedTuple

import numpy as np
from paper_bank import bank_figures
from paper_runs import KINDS, SETUPS, Covariance, columns, runs
from sklearn.model_selection import StratifiedKFold

from jaxfault._detector.metrics import Counts
from jaxfault._fit.paper.cart import fit_cart, grouped_folds

MODELS = {**KINDS, "all": "All"}
# Accuracy, precision, recall, cross-validation accuracy and depth, from the paper's tables 3 and 4.
PUBLISHED = {
    "gk": {
        "scale": (0.9732, 0.9980, 0.9483, 0.9343, 5),
        "oscillation": (0.9672, 0.9629, 0.9718, 0.9351, 2),
        "noise": (0.9730, 0.9993, 0.9467, 0.9482, 2),
        "drift": (0.9784, 0.9707, 0.9867, 0.8678, 3),
        "all": (0.9818, 0.9996, 0.9642, 0.9823, 5),
    },
    "jet": {
        "scale": (0.5002, 0, 0, 1.0, 2),
        "oscillation": (0.9549, 0.9230, 0.9926, 0.8412, 3),
        "noise": (0.8974, 0.9915, 0.8016, 0.8878, 2),
        "drift": (0.9572, 0.9659, 0.9478, 0.8190, 4),
        "all": (0.9867, 0.9961, 0.9767, 0.9859, 7),
    },
}
NEW_FLIGHTS = 10
# Of the samples of the new flights, which are many and alike, the trees learn from one in this many.
THINNING = 10


class Samples(NamedTuple):
    """Every judged sample of some runs. The features are the sensor, the other channels and V."""

    features: np.ndarray
    faulty: np.ndarray
    kind: np.ndarray
    run: np.ndarray

    @classmethod
    def of(cls, some_runs, covariance):
        parts = []
        for index, run in enumerate(some_runs):
            for kind, flight in run.faulted.items():
                features = np.column_stack([columns(flight), covariance(flight)]).astype(np.float32)
                faulty = flight.channels[0].time >= run.onset
                part = cls(features, faulty, np.full(len(faulty), kind, object), np.full(len(faulty), index))
                parts.append(part.where(np.isfinite(features[:, -1])))
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def where(self, rows):
        return Samples(*(part[rows] for part in self))

    def blinded(self):
        """Without the sensor and V, nothing is left that a fault changes."""
        return self._replace(features=np.ascontiguousarray(self.features[:, 1:-1]))


def shuffled_folds(samples):
    return StratifiedKFold(5, shuffle=True, random_state=0).split(samples.features, samples.faulty)


def folds_of_flights(samples):
    return grouped_folds(samples.faulty, samples.run)


def counts(cart, samples):
    return Counts.of(samples.faulty, cart.tree.predict(samples.features))


def trial(train, test, folds):
    """The tree, and a row of the table."""
    cart, blind = (fit_cart(each.features, each.faulty, folds(each)) for each in (train, train.blinded()))
    seen = counts(cart, test)
    return cart, {
        "accuracy": seen.accuracy,
        "precision": seen.precision if seen.true_positives else 0.0,
        "recall": seen.recall,
        "cross_validation": cart.accuracy,
        "depth": int(cart.tree.get_depth()),
        "importance_of_V": float(cart.tree.feature_importances_[-1]),
        "blind": counts(blind, test.blinded()).accuracy,
    }


def one_kind(train, test, folds):
    """The four models that each see one kind of fault, and are tested on the other three."""
    return {kind: trial(train.where(train.kind == kind), test.where(test.kind != kind), folds)[1] for kind in KINDS}


def papers_protocol(setup, run, new_runs):
    """One run whose samples are shuffled and split. Its all-faults model is then also carried over to new runs."""
    covariance = Covariance(setup, [run.healthy])
    samples = Samples.of([run], covariance)
    order = np.random.default_rng(0).permutation(len(samples.faulty))
    cart, row = trial(*map(samples.where, np.split(order, [len(order) * 3 // 4])), shuffled_folds)
    row["carried_over"] = counts(cart, Samples.of(new_runs, covariance)).accuracy
    return one_kind(samples, samples, shuffled_folds) | {"all": row}


def new_flights(setup, training, testing):
    """Observer and trees learn from some flights, and are tested on others."""
    covariance = Covariance(setup, [run.healthy for run in training])
    train, test = Samples.of(training, covariance).where(slice(None, None, THINNING)), Samples.of(testing, covariance)
    return one_kind(train, test, folds_of_flights) | {"all": trial(train, test, folds_of_flights)[1]}


def experiments(name, repeats, seed):
    """All figures of one system. Under the paper's protocol they are medians over the runs."""
    setup = SETUPS[name]
    training, testing = (runs(setup, NEW_FLIGHTS, seed + part, varied=True) for part in (1, 2))
    tables = [papers_protocol(setup, run, testing) for run in runs(setup, repeats, seed, varied=False)]
    split = {
        model: {key: float(np.median([table[model][key] for table in tables])) for key in row}
        | {"range": [extreme(table[model]["accuracy"] for table in tables) for extreme in (min, max)]}
        for model, row in tables[0].items()
    }
    new = new_flights(setup, training, testing)
    return {
        "split": split["all"]["accuracy"],
        "new_flights": new["all"]["accuracy"],
        "blind": split["all"]["blind"],
        "blind_new_flights": new["all"]["blind"],
        "carried_over": split["all"]["carried_over"],
        "published": PUBLISHED[name]["all"][0],
        **bank_figures(setup, seed),
        "runs": repeats,
        "tables": {"split": split, "new_flights": new},
    }


def show(name, figures):
    """Markdown tables, with the published figures in brackets."""
    titles = {"split": f"the paper's protocol, median of {figures['runs']}", "new_flights": "new flights"}
    for protocol, table in figures["tables"].items():
        ranged = protocol == "split" and figures["runs"] > 1
        heads = ["Faults seen", "Accuracy", "Precision", "Recall", "CV accuracy", "Depth", "Importance of V", "Blind"]
        heads += ["Range of accuracy"] * ranged
        print(f"\n{SETUPS[name].title}: {titles[protocol]}\n\n| {' | '.join(heads)} |\n{'|---' * len(heads)}|")
        for model, row in table.items():
            *shares, depth = PUBLISHED[name][model]
            keys = ("accuracy", "precision", "recall", "cross_validation")
            cells = [MODELS[model], *(f"{row[key]:.4f} ({share:.4f})" for key, share in zip(keys, shares, strict=True))]
            cells += [f"{row['depth']:g} ({depth})", f"{row['importance_of_V']:.2f}", f"{row['blind']:.4f}"]
            cells += ["{:.4f} to {:.4f}".format(*row["range"])] if ranged else []
            print(f"| {' | '.join(cells)} |")
    print(f"\nThe all-faults model of the paper's protocol scores {figures['carried_over']:.4f} on the new flights.")
    print(f"The default detector scores {figures['bank_new_flights']:.4f} on them.")
    if "bank_noisy_inputs" in figures:
        print(f"It scores {figures['bank_noisy_inputs']:.4f} with 2 % of noise on the other channels.")
    if "bank_new_forcing" in figures:
        print(f"It scores {figures['bank_new_forcing']:.4f} between the amplitudes and frequencies that it trained on.")


def plot(name, seed, folder):
    """The sensor and V for each kind of fault, in the first run of the paper's protocol."""
    from matplotlib.figure import Figure

    setup = SETUPS[name]
    [run] = runs(setup, 1, seed, varied=False)
    covariance, healthy = Covariance(setup, [run.healthy]), run.healthy[setup.sensor]
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    for (top, bottom), (kind, flight) in zip(figure.subplots(2, 4, sharex=True).T, run.faulted.items(), strict=True):
        for each, colour, label in ((flight, "tab:red", "faulty"), (run.healthy, "0.25", "healthy")):
            top.plot(healthy.time, each[setup.sensor].values, colour, linewidth=0.7, label=label)
            bottom.semilogy(healthy.time, covariance(each), colour, linewidth=0.7)
        top.set_title(KINDS[kind])
        bottom.set_xlabel("time (s)")
        bottom.sharey(figure.axes[4])
    figure.axes[0].set_ylabel(f"{setup.sensor} ({healthy.unit})" if healthy.unit else setup.sensor)
    figure.axes[4].set_ylabel("V")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=2, frameon=False)
    figure.savefig(folder / f"paper-{name}.png", dpi=80)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--systems", nargs="+", choices=SETUPS, default=list(SETUPS))
    parser.add_argument("--runs", type=int, default=10, help="how often the paper's protocol is repeated on the jet")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--plots", type=Path, help="a folder for the plots of the signals and covariances")
    parser.add_argument("--json", action="store_true")
    options = parser.parse_args()
    figures = {}
    for name in options.systems:
        figures[name] = experiments(name, options.runs if name == "jet" else 1, options.seed)
        if not options.json:
            show(name, figures[name])
        if options.plots:
            options.plots.mkdir(parents=True, exist_ok=True)
            plot(name, options.seed, options.plots)
    if options.json:
        print(json.dumps(figures))


if __name__ == "__main__":
    main()
