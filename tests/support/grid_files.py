"""Small RAW, DYR and MATPOWER files, written here, and ways to damage them."""

import cmath
import re

import numpy as np

import tieline

SECTIONS = {
    30: "bus load gen branch transformer area dc vsc switched table mtdc msl zone transfer"
    " owner facts",
    31: "bus load shunt gen branch transformer area dc vsc table mtdc msl zone transfer owner facts"
    " switched",
}
SECTIONS[32] = SECTIONS[31] + " gne"
SECTIONS[33] = SECTIONS[32] + " motor"
SECTIONS[34] = SECTIONS[35] = "system " + SECTIONS[33].replace("branch", "branch switch")


def raw(version=33, **sections):
    text = f"0, 100.0, {version}, 0, 1, 50.0 / a comment\nFirst title, with / in it\n0 / second\n"
    for name in SECTIONS[version].split():
        text += "".join(f"{line}\n" for line in sections.get(name, ())) + f"0 / end of {name}\n"
    return text + "Q\n"


def four_buses(version=33, **more):
    """A swing, a unit that holds a remote bus, a tapped phase shifter and both kinds of shunt."""

    def at(**since):
        return since[max(key for key in since if int(key[1:]) <= version)]

    buses = [
        (1, "'O'HARE, N/1'", 230, 3),
        (2, '"Côte 2"', 230, 2),
        (3, "C", 230, 1),
        (4, "D", 69, 1),
    ]
    rates, node = at(v30="250,0,0", v34="250" + ",0" * 11), at(v30="", v35="0,")
    name = at(v30="", v34="'a, b',")
    sections = {
        "system": ["GENERAL, THRSHZ=0.0001, PQBRAK=0.7", 'RATING, 1, "RATE1", "SET 1"'],
        "bus": [
            f"{n},{label},{kv},{kind},"
            + at(v30=f"0,{20 * (n == 3)},1,1,1.0,0,1", v31="1,1,1,1.0,0")
            for n, label, kv, kind in buses
        ],
        "load": ["3,'1 ',1,1,1,120,30,0,0,0,0,1", "4,'A',1,1,1,40,10,8,2,5,-3,1", "4,B,0,1,1,99,9"],
        "shunt": ["3,'1',1,0,20"],
        "gen": [
            f"1,'1',0,0,300,-300,1.03,0,{node}300,0,0.25,0,0,1,1,100,280,0",
            f"2,'G',90,0,100,-100,1.01,3,{node}150,0,0.25,0,0,1,1,100,140,10",
        ],
        "branch": [
            f"1,2,'1',0.01,0.08,0.1,{name}{rates},0,0,0,0,1",
            f"1,-3,'1',0.01,0.1,0.12,{name}{rates},0,-0.05,0.01,0,1",
            f"2,3,'1',0.02,0.12,0.1,{name}{rates},0,0,0,0,1",
            f"2,3,'2',0.02,0.12,0.1,{name}{rates},0,0,0,0,0",
        ],
        "transformer": [
            "3,4,0,'1',1,1,1,0.002,-0.01,2,'T/1',1,1,1.0",
            "0.004,0.09,100",
            f"0.975,0,-10,{rates},1,4,{node}1.1,0.9,1.04,1.02,33,0,0,0",
            "1.02,0",
        ],
        "area": ["1,0,0,10,'ALL'"],
        "switched": [
            f"4,{at(v30='', v35='1,')}1,{at(v30='', v32='0,1,')}1.05,1.0,0,{node}100,'',6,"
            + at(v30="1,-5,3,3", v35="1,1,-5,1,3,3")
        ],
    }
    for key, lines in more.items():
        sections[key] = [*sections.get(key, ()), *lines]
    return raw(version, **sections)


DYR = """\
1 'GENCLS' 1 5.0 0.0 / a comment
2 'TGOV1' G 0.05 0.5 1.0 0.0 2.0 6.0 0.0 /
2 'GENROU' 'G ' 8.0 0.30E-01 0.4 0.05 6.2 0.0
      1.8, 1.7, 0.3, 0.55, 0.25, 0.2, 0.1, 0.4 /
2 'SEXS  ' G 0.1 10.0 100.0 0.1 0.0 5.0 /
"""

MATPOWER = """\
function mpc = three
%% a comment with a bracket ] and a quote '
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
    1 3 0   0  0 0  1 1 5 230 1 1.1 0.9;
    2 2 20  5  0 0  1 1 0 230 1 1.1 0.9;  % another
    7 1 150 40 2 15 1 1 0 138 1 1.06 0.94;
];
mpc.gen = [
    1 0  0 300 -300 1.02 100 1 300 0;
    2 40 0 30  -10  1.01 100 1 80  5;
    2 30 0 90  -30  1.01 100 1 80  5;
    7 10 4 Inf -Inf 1    100 1 10  0;
    7 50 0 10  -10  1    100 0 50  0;
];
mpc.branch = [
    1 2 0.01  0.08 0.1  200 0 0 0    0 1 -30 30;
    1 7 0.005 0.1  0.04 0   0 0 0.97 3 1 -360 360;
    2 7 0.02  0.15 0.06 90  0 0 0    0 1 0 0;
    2 7 0.02  0.15 0.06 90  0 0 0    0 0 0 0;
];
mpc.gencost = [
    2 0 0 3 0.1 20 100 0;
    1 0 0 2 0   0  80  2400;
    2 0 0 2 30  0  0   0;
    2 0 0 2 35  0  0   0;
    2 0 0 2 40  0  0   0;
];
mpc.bus_name = { 'North; 100%'; 'Côte ''A'''; 'South}' };
"""


def written(folder, text, name="case.raw", encoding="utf-8"):
    (folder / name).write_bytes(text.encode(encoding))
    return folder / name


def voltages(flow):
    """Phase a of each bus, in per unit."""
    found = [node for node in flow.nodes if node.node == 1]
    return np.array([cmath.rect(node.v_pu, np.radians(node.angle_deg)) for node in found])


def solved(path, **options):
    return voltages(tieline.power_flow(path, **options))


def admittances(size, branches, shunts=()):
    """The textbook bus matrix, from (from, to, z, charging, complex ratio) and (bus, y)."""
    y = np.zeros((size, size), complex)
    for i, j, z, b, t in branches:
        y[i, i] += (1 / z + 0.5j * b) / abs(t) ** 2
        y[j, j] += 1 / z + 0.5j * b
        y[i, j] -= 1 / (z * np.conj(t))
        y[j, i] -= 1 / (z * t)
    for i, value in shunts:
        y[i, i] += value
    return y


WORDS = ["", "x", "nan", "inf", "-1", "0", "1e308", "1e-320", "1e25", "-1e25", "1e-25", "'", "/"]
WORDS += ["0.5", "2", "3", "4", "9" * 400, "é", "]", "(", ";", "Q", "'a b'", "1,,2"]


def damaged(text, random):
    """The text cut short, or with a line dropped, repeated or swapped, or fields retyped."""
    lines, how = text.split("\n"), random.integers(8)
    i, j = random.integers(len(lines), size=2)
    if how == 0:
        return text[: random.integers(len(text))]
    if how == 1:
        del lines[i]
    elif how == 2:
        lines.insert(i, lines[j])
    elif how == 3:
        lines[i], lines[j] = lines[j], lines[i]
    else:
        parts = re.split(r"([,\s]+)", text)
        for k in random.integers(len(parts) // 2, size=1 + how % 2):
            parts[2 * k] = WORDS[random.integers(len(WORDS))]
        return "".join(parts)
    return "\n".join(lines)


def survives_damage(text, path, load, seeds):
    """Each damaged copy must solve or be refused clearly. Returns how many did each."""
    counts = {"solved": 0, "refused": 0}
    for seed in seeds:
        path.write_text(damaged(text, np.random.default_rng(seed)), encoding="utf-8")
        try:
            case = load(path)
        except tieline.InputError as error:
            assert path.parent.name in error.place and error.cause and error.remedy, (seed, error)
            counts["refused"] += 1
            continue
        try:
            assert seed % 4 or np.isfinite(solved(case)).all(), seed
            counts["solved"] += 1
        except tieline.TielineError as error:
            assert error.cause and error.remedy, (seed, error)
    return counts
