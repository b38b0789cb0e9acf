"""Draw the pictures of docs/faults.md and docs/simulators.md: python benchmarks/draw_models.py"""

from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np

from jaxfault import faults
from jaxfault.sim import GomanKhrabrov, Jet

IMAGES = Path(__file__).parents[1] / "docs" / "images"


def fault_kinds():
    time = np.arange(400) / 4
    healthy = 3 + np.sin(time / 5) + 0.3 * np.sin(time / 1.7)
    examples = (
        faults.Scale(0.5),
        faults.Oscillation(0.8, period=5.0),
        faults.Noise(0.4),
        faults.Drift(0.04),
        faults.Bias(1.0),
        faults.Stuck(1.0),
        faults.Dropout(0.05),
        faults.Spikes(1.5, share=0.04),
        faults.Saturation(2.0),
        faults.Lag(5.0),
    )
    figure, axes = plt.subplots(2, 5, figsize=(11, 4), sharex=True, sharey=True, layout="constrained")
    for panel, fault in zip(axes.flat, examples, strict=True):
        panel.axvspan(30, 80, color="0.93")
        panel.plot(time, fault(healthy, time, 30, 80, key=jax.random.key(0)), "C3", lw=1, label="faulty")
        panel.plot(time, healthy, "0.3", lw=1, label="healthy")
        panel.set_title(f"{type(fault).__name__}({fault.size})", fontsize=10)
    axes[0, 0].legend(loc="lower left", fontsize=8, ncols=2, columnspacing=0.8, handlelength=1)
    figure.supxlabel("time (s)", fontsize=10)
    return figure


def hysteresis():
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    for frequency, style, label in (0.0, "k--", "steady"), (0.02, "C0", "ω = 0.02"), (0.05, "C1", "ω = 0.05"):
        if frequency:
            run = GomanKhrabrov(frequency=frequency).simulate()
            run = {name: np.asarray(values)[-round(10 * np.pi / frequency) - 2 :] for name, values in run.items()}
        else:
            alpha = np.linspace(0.05, 0.45, 200)
            x = (1 - np.tanh(20 * (alpha - 0.25))) / 2
            run = {"alpha": alpha, "separation": x, "CL": np.pi / 2 * np.sin(alpha * (1 + np.sqrt(x)) ** 2)}
        for panel, name in zip(axes, ("separation", "CL"), strict=True):
            panel.plot(run["alpha"], run[name], style, label=label)
            for i in np.flatnonzero(np.diff(run["alpha"] > 0.27)) if frequency else ():
                tail, head = ((run["alpha"][j], run[name][j]) for j in (i - 1, i + 1))
                panel.annotate("", head, tail, arrowprops={"arrowstyle": "-|>", "color": style, "mutation_scale": 16})
    axes[0].set(xlabel="α (rad)", ylabel="separation point x")
    axes[1].set(xlabel="α (rad)", ylabel="CL")
    axes[0].legend()
    return figure


def jet_flight():
    jet = Jet()
    run = jet.simulate(key=jax.random.key(0))
    figure, axes = plt.subplots(3, 2, figsize=(9, 4.6), sharex=True, layout="constrained")
    for panel, (name, unit) in zip(axes.flat, jet._units.items(), strict=True):
        panel.plot(jet.time, run[name], lw=0.5)
        panel.set_title(f"{name} ({unit})", fontsize=10)
    figure.supxlabel("time (s)", fontsize=10)
    return figure


if __name__ == "__main__":
    IMAGES.mkdir(parents=True, exist_ok=True)
    for draw in (fault_kinds, hysteresis, jet_flight):
        draw().savefig(IMAGES / f"{draw.__name__.replace('_', '-')}.png", dpi=80)
