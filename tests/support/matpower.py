"""A small MATPOWER case, solved by Gauss-Seidel on the branch model in MATPOWER's manual.

Bus 1 (110 kV) feeds bus 2 (20 kV) through a transformer that is listed from its low-voltage side, with a tap, a shift
and charging. A line goes on to bus 7, and a transformer with a tap of 0 to bus 9 (10 kV).
"""

import numpy as np

BASE_MVA = 10
GEN = np.array(
    [[1, 0, 0, 9, -9, 0.9, 10, 0, 50, 0], [1, 0, 0, 9, -9, 1.02, 10, 1, 50, 0], [7, 6, 0, 0, 0, 1, 10, 1, 6, 0]], float
)
BRANCH = np.array(
    [
        [2, 1, 0.002, 0.05, 0.02, 25, 0, 0, 0.98, 30, 1],
        [2, 7, 0.03, 0.02, 0.01, 4, 0, 0, 0, 0, 1],
        [7, 9, 0.01, 0.1, 0, 5, 0, 0, 0, 0, 1],
    ]
)


def solved_buses():
    bus = np.array(
        [
            [number, kind, p_mw, q_mvar, 0, 0, 1, 1, 0, kv, 1, 1.1, 0.9]
            for number, kind, p_mw, q_mvar, kv in (
                (1, 3, 0, 0, 110),
                (2, 1, 3, 1, 20),
                (7, 1, 0, 0, 20),
                (9, 1, 1, 0.3, 10),
            )
        ]
    )
    admittance, place = np.zeros((4, 4), complex), {number: row for row, number in enumerate(bus[:, 0])}
    for start, end, r, x, b, *_, tap, shift, _ in BRANCH:
        ends, series, ratio = [place[start], place[end]], 1 / (r + 1j * x), (tap or 1) * np.exp(1j * np.deg2rad(shift))
        own = series + 0.5j * b
        admittance[np.ix_(ends, ends)] += [[own / abs(ratio) ** 2, -series / ratio.conjugate()], [-series / ratio, own]]
    power, voltage = (np.array([0, 0, 6, 0]) - bus[:, 2] - 1j * bus[:, 3]) / BASE_MVA, np.full(4, 1.02, complex)
    for row in [1, 2, 3] * 500:
        voltage[row] += ((power[row] / voltage[row]).conjugate() - admittance[row] @ voltage) / admittance[row, row]
    bus[:, 7], bus[:, 8] = abs(voltage), np.angle(voltage, deg=True)
    return bus


def case():
    return {"version": "2", "baseMVA": BASE_MVA, "bus": solved_buses(), "gen": GEN.copy(), "branch": BRANCH.copy()}


def as_text(fields):
    lines = ["function mpc = feeder", "% It's a comment; with [brackets", f"mpc.baseMVA = {fields['baseMVA']};"]
    for name in ("bus", "gen", "branch"):
        lines += [f"mpc.{name} = [ %% data", *("\t".join(map(repr, row)) + ";" for row in fields[name].tolist()), "];"]
    return "\n".join([*lines, "mpc.version = '2';\n"])
