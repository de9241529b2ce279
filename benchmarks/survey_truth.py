"""A second, plain reading of ccx's files for the survey. It shares no code with parrel's readers."""

import re
from pathlib import Path
from typing import Any

import numpy as np

_LABELS = {"S": "stresses", "E": "strains", "U": "displacements", "NT": "temperatures", "RF": "forces"}
_LABELS |= {"PEEQ": "equivalent plastic", "CSTR": "contact stress", "HFL": "heat flux", "RFL": "heat generation"}
_FIELDS = {"S": "STRESS", "E": "TOSTRAIN", "U": "DISP", "NT": "NDTEMP", "RF": "FORC", "PEEQ": "PE"}
_FIELDS |= {"CSTR": "CONTACT", "HFL": "FLUX", "RFL": "RFL"}
_REAL = r"-?\d\.\d+E?[-+]\d+"
_SEGMENTS = 180
State = np.ndarray  # (places, components); complex in a harmonic step


def written_value(keys: dict[str, Any], job: Path) -> float | None:
    """What the untouched deck's files say of a drafted response; None if they do not have it."""
    dat, deck = job.with_suffix(".dat").read_text(errors="replace"), job.read_text(errors="replace").upper()
    if "frequency" in keys or "buckling" in keys:
        title = "E I G E N V A L U E   O U T P U T" if "frequency" in keys else "B U C K L I N G   F A C T O R"
        rows = [_numbers(row) for row in re.search(r"(\n +\d+ +-?0\..*)+", dat.split(title)[-1])[0].split("\n")[1:]]
        if "NODAL   MODE" in dat:  # cyclic symmetry: the lowest of any nodal diameter
            return min(_numbers(re.search(r"\n +\d+ +1 .*", table)[0])[2] for table in dat.split(title)[1:])
        return rows[0][2] if "frequency" in keys else min(row[0] for row in rows if row[0] > 0)
    states = _printed(dat, keys) if "print" in keys else _filed(job.with_suffix(".frd"), keys)
    if not states:
        return None
    if keys.get("field") == "RF" and re.search(r"OUTPUT *= *3D", deck) and re.search(r"TYPE *= *CP[SE]", deck):
        states = [_through_thickness(job.with_suffix(".frd"), state) for state in states]
    if np.iscomplexobj(states[-1]):
        phases = np.exp(1j * np.linspace(0, np.pi, 2000))
        return max(
            _largest((state[None] * phases[:, None, None]).real, keys) for state in states if np.iscomplexobj(state)
        )
    is_ring = keys.get("print") in ("RF", "RFL") and re.search(r"TYPE *= *CAX", deck)
    return max(_largest(state, keys) for state in states[0 if "over_time" in keys else -1 :]) * (
        _SEGMENTS if is_ring else 1
    )


def _numbers(text: str) -> list[float]:
    return [float(re.sub(r"(?<=\d)(?=[-+])", "E", word)) for word in re.findall(_REAL, text)]


def _printed(dat: str, keys: dict[str, Any]) -> list[State]:
    states: list[State] = []
    mode_time, frequency, real = None, None, None
    name = rf"set ?{re.escape(keys['set'])} " if "set" in keys else ""
    for block in re.split(r"\n(?= [a-z]| *(?:[A-Z] ){4})", dat):
        head, _, body = block.partition("\n")
        if "N U M B E R" in head:
            mode_time = "next"
        elif "B U C K L I N G" in head:
            states = states[:-1]
        elif "F O R   F R E Q U E N C Y" in head:
            frequency, mode_time = _numbers(head)[0], None
        elif head.startswith(" ") and " time " in head:
            time = _numbers(head)[-1]
            mode_time = time if mode_time == "next" else mode_time
            if time == mode_time or not (head.startswith(f" {_LABELS[keys['print']]}") and re.search(name, head)):
                continue
            rows = np.array([_numbers(row) for row in body.split("\n") if re.match(r" +\d+ ", row)] or [[0.0] * 3])
            if frequency is None or abs(time - frequency) > 1e-6 * frequency:
                states.append(rows)
            elif real is None:
                real = rows
            else:
                states.append(real + 1j * rows)
                real = None
    return states


def _filed(frd: Path, keys: dict[str, Any]) -> list[State]:
    states: list[State] = []
    wanted = _FIELDS[keys["field"]]
    for block in frd.read_text(errors="replace").split("\n    1PSTEP")[1:] if frd.exists() else []:
        name = re.search(r"\n -4 +(\S+)", block)[1]
        if re.search(r"\n  100C.*", block)[0][57:59].strip() in ("2", "4") or name not in (wanted, wanted[:7] + "I"):
            continue
        rows = np.array([re.findall(".{12}", row[13:]) for row in block.split("\n") if row.startswith(" -1")], float)
        rows = rows[:, 3:] if wanted == "CONTACT" else rows[:, [0, 1, 2, 3, 5, 4]] if rows.shape[1] == 6 else rows
        states.append(rows if name == wanted else states.pop() + 1j * rows)
    return states


def _through_thickness(frd: Path, forces: State) -> State:
    """ccx splits a plane element's node into a front and a back. The force at the node is their sum."""
    rows = frd.read_text().split("\n -3")[0].split("\n -1")[1:]
    _, node = np.unique([row[10:34] for row in rows], return_inverse=True)
    return np.array([forces[node == number].sum(axis=0) for number in range(node.max() + 1)])


def _largest(rows: np.ndarray, keys: dict[str, Any]) -> float:
    component = keys.get("component")
    if component == "magnitude":
        return float(np.linalg.norm(rows[..., :3], axis=-1).max())
    if component in ("mises", "max_principal"):
        tensor = rows[..., [[0, 3, 4], [3, 1, 5], [4, 5, 2]]]
        if component == "max_principal":
            return float(np.linalg.eigvalsh(tensor).max())
        deviator = tensor - np.eye(3) * rows[..., :3].mean(axis=-1)[..., None, None]
        return float(np.sqrt(1.5 * (deviator**2).sum(axis=(-1, -2))).max())
    return float((np.abs(rows[..., 0]) if keys["reduce"] == "absmax" else rows[..., 0]).max())
