#!/usr/bin/env python3
"""fit_cells.py DATA: fits the simulator's cells to measurements, rewrites sim/cells/, and prints their errors.

It needs numpy and scipy. docs/physics.md gives the model, and says where the files of DATA come from.
"""

import csv
import math
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares  # type: ignore[import-not-found, import-untyped, unused-ignore]

Array = NDArray[np.float64]
Rows = list[dict[str, str]]

CELLS = Path(__file__).resolve().parent.parent / "sim" / "cells"
JOULES_PER_KELVIN = 45.0
# Left free, two of them collapse into one, and the half hour of relaxation is lost.
BRANCH_SECONDS = [5.0, 60.0, 600.0]
KNOTS = np.array([0, 1, 2, 3.5, 5, 7.5, *np.arange(10, 95, 2.5), 95, 97.5, 100]) / 100
# The HG2 wore between its four temperatures, which moved the end of its curve. Only 25 °C is fitted beyond this.
HG2_UNWORN_AH = 2.2
# The specification's cell is rated for 30 A and the HG2 for 20 A. Each loses the same voltage at its rating.
RATING_RATIO = 20 / 30
# No such cell was measured. This curve is PyBaMM's example, ecm_example_ocv.csv: percent from 3.2 V, and millivolts.
EXAMPLE_PERCENTS = [-5, -3, -1, 0, 1, 2, 3, *range(5, 101, 5)]
EXAMPLE_MILLIVOLTS = [
    2555,
    2835,
    3092,
    3200,
    3288,
    3354,
    3400,
    3447,
    3494,
    3536,
    3575,
    3605,
    3625,
    3642,
    3655,
]
EXAMPLE_MILLIVOLTS += [3670, 3697, 3728, 3768, 3813, 3854, 3893, 3937, 3989, 4046, 4104, 4187]


@dataclass(frozen=True)
class Run:
    seconds: Array
    amps: Array
    amp_hours_out: Array
    volts: Array
    celsius: Array


@dataclass(frozen=True)
class Factor:
    """How a resistance follows temperature and charge."""

    cold_share: float
    cold_kelvin: float
    empty_rise: float
    empty_width: float
    empty_kelvin: float

    def at(self, celsius: Array, charge: Array) -> Array:
        cold = self.cold_share * (np.exp((25 - celsius) / self.cold_kelvin) - 1)
        chill = np.minimum(25 - celsius, 25) / self.empty_kelvin
        empty = self.empty_rise * np.exp(chill - np.maximum(charge, 0) / self.empty_width)
        return np.asarray(1 + cold + empty)


@dataclass(frozen=True)
class Cell:
    amp_hours: float
    curve: Array
    series_ohms: float
    series: Factor
    branch_ohms: Array
    polarisation: Factor

    def drop(self, run: Run) -> Array:
        charge = 1 - run.amp_hours_out / self.amp_hours
        total = run.amps * self.series_ohms * self.series.at(run.celsius, charge)
        targets = run.amps * self.polarisation.at(run.celsius, charge)
        steps = np.diff(run.seconds, prepend=0)
        for ohms, seconds in zip(self.branch_ohms, BRANCH_SECONDS, strict=True):
            lagged = 0.0
            path = []
            for target, decay in zip(targets.tolist(), np.exp(-steps / seconds).tolist(), strict=True):
                lagged = target + (lagged - target) * decay
                path.append(lagged)
            total = total + ohms * np.array(path)
        return np.asarray(total)

    def volts(self, run: Run) -> Array:
        resting = np.interp(1 - run.amp_hours_out / self.amp_hours, KNOTS, self.curve)
        return np.asarray(resting + self.drop(run))

    def with_curve_of(self, slow: Run) -> "Cell":
        """Takes the curve from a slow discharge, less what the resistance takes of it."""
        charge = (1 - slow.amp_hours_out / self.amp_hours)[::-1]
        resting = (slow.volts - self.drop(slow))[::-1]
        weights = np.stack([np.interp(charge, KNOTS, unit) for unit in np.eye(len(KNOTS))], axis=1)
        return replace(self, curve=np.asarray(np.linalg.lstsq(weights, resting, rcond=None)[0]))


def read(path: Path) -> Rows:
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def run_of(rows: Rows, **labels: str) -> Run:
    rows = [row for row in rows if all(row[name] == value for name, value in labels.items())]

    def column(name: str) -> Array:
        return np.array([float(row[name]) for row in rows])

    amps = column("current_a")
    out = column("ah_out")
    seconds = column("time_s") if "time_s" in rows[0] else out * 3600 / -amps
    # What a cycler shows at rest is its offset.
    return Run(seconds, np.where(np.abs(amps) < 0.1, 0, amps), out, column("voltage_v"), column("cell_c"))


def part(run: Run, chosen: NDArray[np.bool_]) -> Run:
    return Run(*(column[chosen] for column in vars(run).values()))


def pulse_errors(cell: Cell, pulses: Rows) -> list[float]:
    errors = []
    seconds = np.array([0.5, 2, 4, 7, 10])
    for row in pulses:
        out = float(row["ah_out"])
        amps = float(row["current_a"])
        is_worn = row["chamber_c"] != "25" and out > HG2_UNWORN_AH
        # A BBU never charges above 4.0 V.
        if is_worn or float(row["rest_v"]) > 4.09 or not row["r_10s_mohm"]:
            continue
        warming = amps**2 * float(row["r_2s_mohm"]) / 1000 * seconds / JOULES_PER_KELVIN
        pulse = Run(
            seconds, np.full(5, amps), out - amps * seconds / 3600, seconds, float(row["cell_c"]) + warming
        )
        fall = cell.volts(pulse) - np.interp(1 - out / cell.amp_hours, KNOTS, cell.curve)
        for index, name in [(0, "r_0p5s_mohm"), (1, "r_2s_mohm"), (4, "r_10s_mohm")]:
            errors.append(fall[index] - amps * float(row[name]) / 1000)
    return errors


def fit(build: Callable[[Array], Cell], start: list[float], errors: Callable[[Cell], Array]) -> Cell:
    """Every parameter is positive, so their logarithms are fitted."""
    logs = np.log(start)

    def residuals(trial: Array) -> Array:
        # A weak pull to the start keeps what the data does not decide from running away.
        return np.concatenate([errors(build(np.exp(trial))), 0.02 * (trial - logs)])

    found = least_squares(residuals, logs, loss="soft_l1", f_scale=0.02)
    return build(np.exp(found.x))


def fit_hg2(data: Path) -> tuple[Cell, dict[str, Run]]:
    pulses = read(data / "lg-hg2-pulses.csv")
    slow_rows = [row for row in read(data / "lg-hg2-slow.csv") if float(row["current_a"]) < 0]
    six_amp_rows = read(data / "lg-hg2-6a.csv")
    slow = run_of(slow_rows, chamber_c="25")
    cold = run_of(six_amp_rows, chamber_c="0")
    fitted = [run_of(six_amp_rows, chamber_c="25"), part(cold, cold.amp_hours_out <= HG2_UNWORN_AH)]

    def build(p: Array) -> Cell:
        cell = Cell(slow.amp_hours_out[-1], KNOTS, p[0], Factor(*p[4:9]), p[1:4], Factor(*p[9:14]))
        return cell.with_curve_of(slow)

    def errors(cell: Cell) -> Array:
        # A discharge has few rows, and must not be outvoted by the pulses.
        return np.concatenate(
            [pulse_errors(cell, pulses), *(2 * (cell.volts(run) - run.volts) for run in fitted)]
        )

    start = [0.019, 0.007, 0.004, 0.012, 0.2, 14, 0.5, 0.08, 30, 0.4, 25, 0.5, 0.2, 20]
    held_out = {f"6 A at {celsius} °C": run_of(six_amp_rows, chamber_c=celsius) for celsius in ["10", "40"]}
    held_out |= {
        f"0.15 A at {celsius} °C": run_of(slow_rows, chamber_c=celsius) for celsius in ["0", "10", "40"]
    }
    return fit(build, start, errors), held_out


def fit_30q(data: Path, cold: tuple[Factor, Factor]) -> tuple[Cell, dict[str, Run]]:
    """It was measured in a warm room alone, so it takes its temperature terms from `cold`."""
    rates = read(data / "samsung-30q-rates.csv")
    steps = run_of(read(data / "samsung-30q-steps.csv"))
    steps = part(steps, steps.amp_hours_out < 2.69)
    slow = run_of(rates, cell="S001", rate="C10")
    fitted = [run_of(rates, cell="S001", rate=rate) for rate in ["1C", "4C"]]
    # The stepped cell is another, with its own capacity and holder. Only the shape of its recovery is used.
    ends = np.flatnonzero((np.abs(steps.amps[:-1] + 3) < 0.5) & (steps.amps[1:] == 0))
    rests = [np.flatnonzero((steps.seconds > at) & (steps.seconds < at + 5300)) for at in steps.seconds[ends]]
    rests = [rest for rest in rests if len(rest) > 100 and steps.volts[rest[-1]] > 3.4]

    def build(p: Array) -> Cell:
        series = replace(cold[0], empty_rise=p[4])
        polarisation = replace(cold[1], empty_rise=p[5])
        return Cell(slow.amp_hours_out[-1], KNOTS, p[0], series, p[1:4], polarisation).with_curve_of(slow)

    def errors(cell: Cell) -> Array:
        off = cell.drop(steps) - steps.volts
        recoveries = [off[rest] - off[rest[-20:]].mean() for rest in rests]
        return np.concatenate([*recoveries, *(cell.volts(run) - run.volts for run in fitted)])

    start = [0.025, 0.007, 0.008, 0.008, 0.5, 0.5]
    others = [
        ("S001", "2C", 6),
        ("S001", "3C", 9),
        ("S003", "4C", 12),
        ("S002", "4C", 12),
        ("S003", "C10", 0.3),
    ]
    held_out = {f"{amps} A, cell {cell}": run_of(rates, cell=cell, rate=rate) for cell, rate, amps in others}
    return fit(build, start, errors), held_out


def fit_wear(data: Path) -> list[list[float]]:
    """Rows of health, and the series resistance and the polarisation as multiples of new."""
    rows = read(data / "samsung-30q-ageing.csv")
    measured = []
    for row in rows:
        new = next(first for first in rows if first["cell"] == row["cell"])
        series = float(row["r_1s_mohm"]) / float(new["r_1s_mohm"])
        slow, slow_new = (float(it["r_10s_mohm"]) - float(it["r_1s_mohm"]) for it in (row, new))
        measured.append([float(row["capacity_ah"]) / float(new["capacity_ah"]), series, slow / slow_new])
    health, series_rise, slow_rise = np.array(measured).T
    knots = [0.7, 0.8, 0.9, 1.0]
    weights = np.stack([np.interp(health, knots, unit) for unit in np.eye(4)[:3]], axis=1)
    rises = np.linalg.lstsq(weights, series_rise - 1, rcond=None)[0]
    per_fade = float(np.sum((slow_rise - 1) * (1 - health)) / np.sum((1 - health) ** 2))
    return [
        [knot, 1 + rise, 1 + per_fade * (1 - knot)] for knot, rise in zip(knots, [*rises, 0], strict=True)
    ]


def write(name: str, credit: str, cell: Cell, wear: list[list[float]], charges: Array = KNOTS) -> None:
    def table(factor: Factor) -> str:
        return "{ " + ", ".join(f"{key} = {value:#.3g}" for key, value in vars(factor).items()) + " }"

    points = [f"[{charge:.4f}, {volts:.4f}]" for charge, volts in zip(charges, cell.curve, strict=True)]
    branches = zip(cell.branch_ohms, BRANCH_SECONDS, strict=True)
    lines = [
        "# Written by scripts/fit_cells.py. docs/physics.md has the sources.",
        f"# Fitted to measurements by {credit}.",
        f"amp_hours = {cell.amp_hours:.3f}",
        f"series_ohms = {cell.series_ohms:.5f}",
        f"series = {table(cell.series)}",
        "branches = [" + ", ".join(f"{{ ohms = {r:.5f}, seconds = {t:.1f} }}" for r, t in branches) + "]",
        f"polarisation = {table(cell.polarisation)}",
        "wear = [" + ", ".join(f"[{row[0]:.1f}, {row[1]:.2f}, {row[2]:.2f}]" for row in wear) + "]",
        "curve = [",
        *("    " + ", ".join(points[at : at + 6]) + "," for at in range(0, len(points), 6)),
        "]",
    ]
    (CELLS / f"{name}.toml").write_text("\n".join(lines) + "\n")


def print_errors(name: str, cell: Cell, held_out: dict[str, Run]) -> None:
    for label, run in held_out.items():
        errors = 1000 * (cell.volts(run) - run.volts)
        early = errors[run.amp_hours_out <= 0.8 * cell.amp_hours]
        print(
            f"| {name} | {label} | {math.sqrt(np.mean(errors**2)):.0f} | {math.sqrt(np.mean(early**2)):.0f} |"
        )


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    data = Path(sys.argv[1])
    hg2, hg2_held_out = fit_hg2(data)
    q30, q30_held_out = fit_30q(data, (hg2.series, hg2.polarisation))
    wear = fit_wear(data)
    write("lg-hg2", "Kollmeyer and others, and ARTS-Lab", hg2, wear)
    write("samsung-30q", "ARTS-Lab, and Kollmeyer and others", q30, wear)
    high_power = replace(
        hg2,
        amp_hours=2.0,
        curve=np.array(EXAMPLE_MILLIVOLTS) / 1000,
        series_ohms=hg2.series_ohms * RATING_RATIO,
        branch_ohms=hg2.branch_ohms * RATING_RATIO,
    )
    charges = (np.array(EXAMPLE_PERCENTS) + 5) / 105
    credit = "Kollmeyer and others, and ARTS-Lab, and scaled. The curve is PyBaMM's example"
    write("reference-30a", credit, high_power, wear, charges)
    print("| Cell | Discharge | Whole, mV RMS | First 80 % |\n|---|---|---|---|")
    print_errors("HG2", hg2, hg2_held_out)
    print_errors("30Q", q30, q30_held_out)


if __name__ == "__main__":
    main()
