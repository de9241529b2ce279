"""A strict stand-in for `ansysNNN -b`: it interprets a small part of APDL and solves BEAM3 frames.

It follows MAPDL's documentation, traps included, and shares no code with parrel. What it does not
know is an error, or the documented warning. Its messages are made up, apart from their key words.
Tests steer it through the environment:

MAPDL_LAUNCHES      a file that gets a line per launch
MAPDL_REFUSALS      so many launches find no licence
MAPDL_CHATTER       licence error codes that every launch prints first, whether it then starts or not
MAPDL_HARD_LOAD     above this load SOLVE does not converge
MAPDL_HALVING       if set, such a SOLVE reports an error, halves its step and converges
MAPDL_ERROR_STATUS  the exit status after an error
"""

import ast
import math
import operator
import os
import re
import sys
import time
from contextlib import suppress
from pathlib import Path

UNDEFINED = 2.0**-100
OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
}
FREEDOMS = {"X": 0, "Y": 1, "UX": 0, "UY": 1, "ROTZ": 2, "FX": 0, "FY": 1, "MZ": 2}
PROCESSORS = {
    **dict.fromkeys(("ET", "R", "MP", "N", "E", "REAL"), ("/PREP7",)),
    **dict.fromkeys(("D", "F", "ANTYPE"), ("/PREP7", "/SOLU")),
    "SOLVE": ("/SOLU",),
    "SET": ("/POST1",),
}


class Error(Exception):
    pass


class Exit(Exception):
    pass


class EndOfFile(Exception):
    pass


def solve_frame(nodes, elements, fixed, loads):
    index = {(node, k): 3 * i + k for i, node in enumerate(nodes) for k in range(3)}
    size = len(index)
    rows = [[0.0] * size + [loads.get(key, 0.0)] for key in index]
    for a, b, modulus, (area, inertia) in elements:
        if min(modulus, area, inertia) <= 0:
            raise Error("A material or section property is not positive.")
        dx, dy = nodes[b][0] - nodes[a][0], nodes[b][1] - nodes[a][1]
        length = math.hypot(dx, dy)
        c, s = dx / length, dy / length
        chord = [-s / length, c / length, 0, s / length, -c / length, 0]
        stretch, turn_a, turn_b = [-c, -s, 0, c, s, 0], chord.copy(), chord.copy()
        turn_a[2] = turn_b[5] = 1
        keys = [index[node, k] for node in (a, b) for k in range(3)]
        for i in range(6):
            for j in range(6):
                bending = turn_a[i] * (4 * turn_a[j] + 2 * turn_b[j]) + turn_b[i] * (2 * turn_a[j] + 4 * turn_b[j])
                rows[keys[i]][keys[j]] += modulus / length * (area * stretch[i] * stretch[j] + inertia * bending)
    for key in fixed:
        rows[index[key]] = [float(column == index[key]) for column in range(size + 1)]
    for k in range(size):
        if abs(rows[k][k]) < 1e-9:
            raise Error("There is a small equation solver pivot term.")
        pivot = [value / rows[k][k] for value in rows[k]]
        rows = [
            pivot if i == k else [v - row[k] * p for v, p in zip(row, pivot, strict=True)] for i, row in enumerate(rows)
        ]
    return {key: rows[i][-1] for key, i in index.items()}


def descriptors(line):
    if len(line) > 80 or not re.fullmatch(r"\(.*\)", line.strip()):
        raise Error(f"The format {line} is not valid.")
    found = []
    for item in line.strip()[1:-1].upper().split(","):
        if not (match := re.fullmatch(r"(\d*)([EF])(\d+)\.(\d+)", item.strip())):
            raise Error(f"The format {line} is not valid.")
        found += [(match[2], int(match[3]), int(match[4]))] * int(match[1] or 1)
    return found


def edit(value, letter, width, decimals):
    text = f"{value:.{decimals}f}"
    if letter == "E":
        digits, exponent = f"{abs(value):.{decimals - 1}e}".split("e")
        power = int(exponent) + 1 if value else 0
        text = f"{'-' * (value < 0)}0.{digits.replace('.', '')}{'E' * (abs(power) < 100)}{power:+03d}"
    return text.rjust(width) if len(text) <= width else "*" * width


class Mapdl:
    def __init__(self, listing, error_file):
        self.listing = self.out = listing
        self.error_file = error_file
        self.counts = {"WARNING": 0, "ERROR": 0}
        self.processor = self.file = None
        self.job, self.is_quiet, self.open_blocks = "file", False, 0
        self.clear()

    def clear(self):
        self.parameters, self.nodes, self.sections, self.material, self.loads = {}, {}, {}, {}, {}
        self.elements, self.fixed, self.section, self.solution, self.results = [], set(), 1, None, None
        self.ends_if_unconverged = True

    def message(self, kind, text):
        self.counts[kind] += 1
        for stream in (self.out, self.error_file):
            print(f"\n *** {kind} ***{'CP =':>30}       0.391   TIME= 10:00:00\n {text}\n", file=stream)

    def ignore(self, command, why):
        self.message("WARNING", f"{why}.\n The {command} command is ignored.")

    def value(self, text):
        text, *comment = re.split(r"\s\*", text, maxsplit=1)
        if comment:
            self.message("WARNING", "A star is no longer valid as comment character.")
        if re.search(r"[-+*/] *[-+]", text):
            raise Error(f"Two operators follow each other in {text}.")
        try:
            return self.evaluate(ast.parse(text.strip().upper() or "0", mode="eval").body)
        except (SyntaxError, KeyError, ValueError, ZeroDivisionError):
            raise Error(f"The expression {text} cannot be evaluated.") from None

    def evaluate(self, node):
        match node:
            case ast.Constant(value):
                return float(value)
            case ast.Name(name):
                return self.parameters.get(name, UNDEFINED)
            case ast.BinOp(left, op, right):
                return OPERATORS[type(op)](self.evaluate(left), self.evaluate(right))
            case ast.UnaryOp(op, operand):
                return OPERATORS[type(op)](self.evaluate(operand))
            case ast.Call(ast.Name("SQRT"), [argument]):
                return math.sqrt(self.evaluate(argument))
            case ast.Call(ast.Name(name), arguments):
                return self.parameters[name][(*map(self.evaluate, arguments), 1)[:2]]
        raise SyntaxError

    def assign(self, target, value):
        match = re.fullmatch(r"([A-Z][A-Z0-9_]{0,31})(?:\((.*)\))?", target.strip().upper())
        if not match:
            raise Error(f"{target} is not a valid parameter name.")
        if match[2] is None:
            self.parameters[match[1]] = value
            return
        position = (*map(self.value, match[2].split(",")), 1)[:2]
        if position not in self.parameters.get(match[1], ()):
            raise Error(f"{target} is outside the dimensions of its array.")
        self.parameters[match[1]][position] = value

    def read_input(self, name):
        if not os.path.isfile(name):
            return self.ignore("/INPUT", f"There is no file {name}")
        with open(name, encoding="latin-1", newline="\n") as file:
            lines = file.read().split("\n")
        for number, line in enumerate(lines, 1):
            print(f"{number:8d}  {line}", file=self.out)
        commands = [part.strip() for line in lines for part in line[:640].partition("!")[0].split("$")]
        callers_blocks, self.open_blocks = self.open_blocks, 0
        with suppress(EndOfFile):
            self.run([command for command in commands if command])
        self.open_blocks = callers_blocks

    def run(self, commands):
        commands = iter(commands)
        for command in commands:
            command = re.sub(r"%(\w+)%", lambda name: f"{self.value(name[1]):g}", command)
            if assignment := re.fullmatch(r"(\w+(?:\([^=]*\))?) *=(.+)", command):
                self.assign(assignment[1], self.value(assignment[2]))
                continue
            name, *fields = (text.strip() for text in re.split(r",(?![^(]*\))", command))
            name = name.upper()
            if name in ("*DO", "*IF"):
                self.block(name, fields, commands)
            elif name in ("*VWRITE", "*VREAD", "*MSG"):
                self.formatted(name, fields, next(commands))
            elif name in PROCESSORS:
                self.model(name, [field.upper() for field in fields])
            else:
                self.general(name, fields)

    def block(self, name, fields, commands):
        body, depth = [], 1
        for command in commands:
            depth += command.upper().startswith(f"{name},") - (command.upper() == f"*END{name[1:]}")
            if depth == 0:
                break
            body.append(command)
        self.open_blocks += 1
        if name == "*DO":
            for count in range(round(self.value(fields[1])), round(self.value(fields[2])) + 1):
                self.assign(fields[0], float(count))
                self.run(body)
        elif getattr(operator, fields[1].lower())(self.value(fields[0]), self.value(fields[2])):
            self.run(body)
        self.open_blocks -= 1

    def formatted(self, name, fields, line):
        if name == "*MSG":
            if fields[0] == "ERROR":
                raise Error(line)
            self.message("WARNING", line)
        elif name == "*VWRITE":
            cells = zip(map(self.value, fields), descriptors(line), strict=False)
            print("".join(edit(value, *layout) for value, layout in cells), file=self.file or self.out)
        else:
            self.read_table(fields, descriptors(line))

    def read_table(self, fields, layout):
        target, name, extension, _, order, fast, slow, _, skipped = [*fields, *[""] * 4][:9]
        numbers = []
        with open(f"{name}.{extension}") as file:
            for line in file.readlines()[round(self.value(skipped)) :]:
                line = line[:128]
                for _, width, decimals in layout:
                    text, line = line[:width].strip() or "0", line[width:]
                    numbers.append(float(text) / (1 if "." in text else 10**decimals))
        fast, slow = round(self.value(fast)), round(self.value(slow or "1"))
        if len(numbers) < fast * slow:
            raise Error("End-of-file in data read.")
        for k in range(fast * slow):
            indices = (k % fast + 1, k // fast + 1)  # the order's first letter runs fastest
            row, column = indices[::-1] if order.upper() == "JIK" else indices
            self.assign(f"{target.partition('(')[0]}({row},{column})", numbers[k])

    def model(self, name, fields):
        if self.processor not in PROCESSORS[name]:
            return self.unknown(name)
        if name in ("ET", "ANTYPE", "SET") and fields[-1] not in ("BEAM3", "STATIC", "LAST"):
            raise Error(f"{name},{fields[-1]} is not available.")
        if name == "N":
            self.nodes[self.value(fields[0])] = tuple(map(self.value, fields[1:3]))
        elif name == "R":
            self.sections[self.value(fields[0])] = tuple(map(self.value, fields[1:3]))
        elif name == "REAL":
            self.section = self.value(fields[0])
        elif name == "MP":
            self.material[fields[0]] = self.value(fields[2])
        elif name == "E":
            self.elements.append((*map(self.value, fields), self.material["EX"], self.sections[self.section]))
        elif name == "D":
            held = range(3) if fields[1] == "ALL" else [FREEDOMS[fields[1]]]
            self.fixed |= {(self.value(fields[0]), k) for k in held}
        elif name == "F":
            self.loads[self.value(fields[0]), FREEDOMS[fields[1]]] = self.value(fields[2])
        elif name == "SOLVE":
            self.solve()
        elif name == "SET":
            self.results = self.solution

    def solve(self):
        self.solution = solve_frame(self.nodes, self.elements, self.fixed, self.loads)
        if all(abs(load) <= float(os.environ.get("MAPDL_HARD_LOAD", "inf")) for load in self.loads.values()):
            return
        if "MAPDL_HALVING" in os.environ:
            self.message("ERROR", "The shape of element 1 is too distorted.")
            print(" *** BEGIN BISECTION NUMBER 1\n *** LOAD STEP 1 SUBSTEP 2 COMPLETED.", file=self.out)
        elif self.ends_if_unconverged:
            raise Error("The solution has not converged.")
        else:  # the last iterate is kept as if it were the solution
            self.message("WARNING", "The solution has not converged. The run goes on, as NCNV asks.")
            self.solution = {key: value / 3 for key, value in self.solution.items()}

    def general(self, name, fields):
        path = ".".join(field.strip("'") for field in fields[:2] if field)
        if name in ("/CLEAR", "/CWD") and self.processor:
            raise Error(f"{name} is valid only at the Begin level.")
        match name:
            case "/PREP7" | "/SOLU" | "/POST1" | "FINISH":
                self.processor = None if name == "FINISH" else name
            case "/CLEAR":
                self.clear()
            case "/CWD":
                os.chdir(path)
            case "/INPUT":
                self.read_input(path)
            case "/EOF":
                raise Error("/EOF may not stand inside *IF or *DO.") if self.open_blocks else EndOfFile
            case "/EXIT":
                raise Exit
            case "/NOPR" | "/GOPR":
                self.is_quiet = name == "/NOPR"
            case "NCNV":
                self.ends_if_unconverged = fields[0] in ("", "1")
            case "FILE":
                if fields[0] != self.job and not os.path.isfile(path):
                    raise Error(f"The result file {path} is not there.")
            case "PARSAV":
                Path(".".join(fields[1:3])).write_text(repr(self.parameters))
            case "PARRES":
                self.parameters = ast.literal_eval(Path(".".join(fields[1:3])).read_text())
            case "/COM" if self.is_quiet:
                pass
            case "/COM":
                print(f" {','.join(fields)}", file=self.out, flush=True)
            case "/OUTPUT":
                self.out = open(path, "w") if path else self.listing  # noqa: SIM115
            case "/WAIT":
                time.sleep(self.value(fields[0]))
            case "/SYS":
                os.system(fields[0].replace("MAPDL_PID", str(os.getpid())))
            case "*CFOPEN":
                self.file = open(path, "w")  # noqa: SIM115
            case "*CFCLOS":
                self.file = self.file.close()
            case "*DEL" if fields[0].upper() == "ALL":
                self.parameters = {}
            case "*DEL":
                self.parameters.pop(fields[0].upper(), None)
            case "*DIM":
                rows, columns = (round(self.value(size)) for size in [*fields[2:], "1"][:2])
                self.assign(fields[0], {(i + 1, j + 1): 0.0 for i in range(rows) for j in range(columns)})
            case "*GET" if (fields[1], fields[3]) != ("NODE", "U"):
                self.ignore("*GET", f"{fields[3]} is no item of {fields[1]}")
            case "*GET":
                if self.results is None:
                    raise Error("The requested data is not available.")
                self.assign(fields[0], self.results[self.value(fields[2]), FREEDOMS[fields[4]]])
            case _:
                macros = [file for file in (f"{name}.MAC", f"{name.lower()}.mac") if os.path.isfile(file)]
                self.read_input(macros[0]) if macros else self.unknown(name)

    def unknown(self, name):
        self.message("WARNING", f"{name} is not a recognized command, abbreviation, or macro.\n It is ignored.")


def has_licence(arguments):
    if "MAPDL_LAUNCHES" not in os.environ:
        return True
    with open(os.environ["MAPDL_LAUNCHES"], "a+") as file:
        print(*arguments, file=file)
        file.seek(0)
        return len(file.readlines()) > int(os.environ.get("MAPDL_REFUSALS", 0))


def main(arguments):
    values = [word for word in arguments if word not in ("-b", "-smp")]
    options = dict(zip(values[::2], values[1::2], strict=True))
    if len(values) != len(arguments) - 2 or options.keys() - {"-p"} != {"-np", "-j", "-i", "-o"}:
        return 5
    for code in os.environ.get("MAPDL_CHATTER", "").split():
        print(f"ANSYS LICENSE MANAGER ERROR:\nFlexNet Licensing error:{code}", flush=True)
    if not has_licence(arguments):
        code = "-5,357" if options.get("-p") == "none" else "-4,132"
        print(f"ANSYS LICENSE MANAGER ERROR:\nFlexNet Licensing error:{code}")
        return 7
    job = options["-j"]
    with open(f"{job}.lock", "x"), open(options["-o"], "w") as listing, open(f"{job}.err", "w") as errors:
        mapdl, status = Mapdl(listing, errors), 8
        mapdl.job = job
        try:
            mapdl.read_input(options["-i"])
        except Exit:
            status = 0
        except Error as error:
            mapdl.message("ERROR", error)
            status = int(os.environ.get("MAPDL_ERROR_STATUS", 8))
        for kind, count in mapdl.counts.items():
            print(f" NUMBER OF {kind:7} MESSAGES ENCOUNTERED= {count:10d}", file=listing)
        print(f" |{'ANSYS RUN COMPLETED':^70}|", file=listing)
    return status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
