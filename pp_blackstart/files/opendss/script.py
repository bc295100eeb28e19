"""Handing a script to OpenDSS line by line, without the lines that reach beyond the circuit.

OpenDSS's parser splits each line, and OpenDSS gets those words back with every property named in full. So it cannot
read anything into a line that we have not seen there. We only find the files, and choose which commands it gets.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ...errors import InputError, some
from ...runtime.opendss import opendss
from ..sheets import decoded, file_error, read_bytes
from .meters import disabled_meters, sensors_without_element, switch_off_idle_meters
from .paths import find_file
from .words import Word, joined, properties_by_class, resolved, spelled_out, split, with_full_names

# pandapower has no such elements. They are disabled before each solution, so that they leave no trace in the net.
LEFT_OUT = ("isource", "indmach012", "fault", "vccs", "vsconverter")
LEAVE_OUT = tuple(f"batchedit {kind}..* enabled=no" for kind in LEFT_OUT)
CONTROLS_HUNT = 485  # OpenDSS's number for an error that its own program only warns of

_DEFINED_TWICE = 266  # and for another
_LEAST_ITERATIONS = 100  # of the power flow and of the controls. The 8500-node feeder needs more than the defaults
_EDITS = ("new", "edit", "batchedit")
_CONTINUES = ("more", "m", "~")
_SOLVES = ("calcvoltagebases", "allocateloads")
_TRACE_ZONES = ("makebuslist", "reprocessbuses", "buildy")
_NEED_BUSES = ("reduce", "setloadandgenkv")  # OpenDSS crashes the process if it has not listed them yet
_SHAPE_THE_CIRCUIT = (
    *("select", "enable", "disable", "open", "close", "remove", "reconductor", "reset", "var"),
    *("setkvbase", "init", "setbusxy", "interpolate", "rotate"),
)
_SETTINGS = (
    *("type", "element", "class", "object", "circuit", "terminal", "bus", "allowduplicates", "voltagebases"),
    *("frequency", "basefrequency", "defaultbasefrequency", "earthmodel", "longlinecorrection", "%normal"),
    *("tolerance", "algorithm", "maxiterations", "miniterations", "controlmode", "maxcontroliter"),
    *("loadmodel", "loadmult", "genmult", "year", "%growth", "pricesignal"),
    *("allocationfactors", "cfactors", "numallociterations", "keeplist", "reduceoption", "keepload", "zmag"),
)
_PLACE, _READINGS = ("like", "element", "terminal"), ("kvs", "currents", "kws", "kvars")  # of a sensor
_LOADS_CODE = ("usermodel", "shaftmodel", "dynadll")
_TEXT_FILES, _BINARY_FILES = ("file", "csvfile", "pqcsvfile"), ("dblfile", "sngfile")


def leave_out(dss: Any) -> None:
    """Disable what must take no part in a solution. The meters come last, since one may be on such an element."""
    dss.Text.Commands(list(LEAVE_OUT))
    switch_off_idle_meters(dss)


def solve(dss: Any) -> None:
    """Solve a snapshot, with the script's own limits on the iterations where those are higher than ours."""
    solution = dss.Solution
    solution.MaxIterations(max(solution.MaxIterations(), _LEAST_ITERATIONS))
    solution.MaxControlIterations(max(solution.MaxControlIterations(), _LEAST_ITERATIONS))
    leave_out(dss)
    dss.Text.Command("solve")


def message_of(error: Exception) -> str:
    return " ".join(str(error.args[-1]).split()).rstrip(".")


class ScriptRunner:
    """Whatever OpenDSS writes of its own accord goes to `scratch`, as do copies of the data files that it reads."""

    def __init__(self, dss: Any, scratch: Path) -> None:
        self.dss, self.scratch, self.notes = dss, scratch, list[str]()
        self.length_units: dict[str, str] = {}  # by line. OpenDSS forgets the unit once the line gets an impedance
        self._commands = tuple(dss.Executive.Command(n + 1).lower() for n in range(dss.Executive.NumCommands()))
        self._options = tuple(dss.Executive.Option(n + 1).lower() for n in range(dss.Executive.NumOptions()))
        self._properties = properties_by_class()
        self._open_files: list[Path] = []
        self._passed_over: dict[str, None] = {}
        self._defined_anew: dict[str, None] = {}
        self._never_defined: dict[str, None] = {}
        self._folder, self._line, self._n_copies = Path(), 0, 0
        dss.Basic.DataPath(str(scratch))

    def run(self, path: Path) -> None:
        self._run_file(path)
        if not self.dss.Basic.NumCircuits():
            raise file_error(path, "it defines no circuit", "Give the master file, which has the line New Circuit")
        for names, sentence in (
            (self._passed_over, "These commands and settings of the script were not run: {}."),
            (self._defined_anew, "The script defines these elements anew, which counts as an edit: {}."),
            (self._never_defined, "The script edits these elements, but has not defined them: {}."),
        ):
            if names:
                self.notes.append(sentence.format(some(names)))

    def _run_file(self, path: Path) -> None:
        text = decoded(path, read_bytes(path), None)
        self._open_files.append(path)
        self._folder = path.parent
        for number, line in _lines(text):
            self._line = number
            try:
                self._run_line(line)
            except opendss().DSSException as error:
                if error.args[0] != CONTROLS_HUNT:
                    raise self._error(f"OpenDSS says: {message_of(error)}") from error
        self._open_files.pop()

    def _run_line(self, line: str) -> None:
        if not (words := split(self.dss, line)):
            return
        first, *rest = words
        if first.name:  # as in Line.L1.length=2
            subject, _, name = first.name.rpartition(".")
            self._edit("edit" if subject else "more", subject, [Word(name, first.value), *rest], must_exist=True)
            return
        command = spelled_out(resolved(self.dss, first.value), self._commands)
        if command in _CONTINUES:
            self._edit("more", "", rest)
        elif command in _EDITS:
            self._edit(command, self._first_value(rest), rest[1:])
        elif command in _SHAPE_THE_CIRCUIT:
            self._send(command, rest)
        elif command in (*_SOLVES, *_TRACE_ZONES, *_NEED_BUSES):
            self._prepare_for(command)
            self._send(command, rest)
        elif command in ("clear", "clearall"):
            self._send("clear", [])
        elif command in ("set", "solve", "solveall"):
            self._set(rest)
            if command != "set":
                solve(self.dss)
        elif command in ("redirect", "compile"):
            self._follow(self._found(self._first_value(rest)), stays_there=command == "compile")
        elif command in ("buscoords", "latlongcoords"):
            self._send(command, [Word("", self._copy_of(self._first_value(rest), is_text=True))])
        elif command == "cd":
            self._change_folder(self._first_value(rest))
        elif command == "makeposseq":
            raise self._error("MakePosSeq takes the phases out of the circuit", "Take the line out")
        elif command:
            self._passed_over[command] = None
        else:
            raise self._error(f"{first.value[:40]!r} is no OpenDSS command")

    def _prepare_for(self, command: str) -> None:
        if command in _SOLVES:
            leave_out(self.dss)
        else:
            switch_off_idle_meters(self.dss)
        if command in _NEED_BUSES:
            self._send("makebuslist", [])
        if command == "allocateloads" and (meters := disabled_meters(self.dss)):
            problem = f"AllocateLoads needs {meters[0]}, which is disabled or has been left without an enabled branch"
            raise self._error(problem, "Put the meter on a branch that is enabled, or take it out")
        if command == "allocateloads" and (sensors := sensors_without_element(self.dss)):
            raise self._error(f"AllocateLoads needs {sensors[0]}, which has no element", "Give it one, or take it out")

    def _first_value(self, words: list[Word]) -> str:
        return resolved(self.dss, words[0].value) if words else ""

    def _edit(self, command: str, subject: str, words: list[Word], must_exist: bool = False) -> None:
        """Where `subject` names no class, OpenDSS goes on with the class that it had in hand."""
        dss = self.dss
        kind, name = subject.split(".", 1) if "." in subject else (dss.ActiveClass.ActiveClassName(), subject)
        kind, name = kind.lower(), resolved(dss, name)
        if re.search(r"\.\.[/\\]", name + resolved(dss, name)):  # traces and saved shapes go to a file of that name
            raise self._error(f"the name {name!r} is a path", "Rename the element")
        if (command, kind) == ("new", "circuit"):  # its words are for its source, which already has a bus
            words = list(with_full_names(words, self._properties["vsource"], after="bus1"))
        else:
            words = list(with_full_names(words, self._properties[kind])) if kind in self._properties else []
        element, named = f"{kind}.{name}".lower(), [Word("", f"{kind}.{name}")] * (command != "more")
        if kind == "sensor" and any(word.name in _READINGS for word in words):
            self._place_sensor(command, [*named, *(word for word in words if word.name in _PLACE)])
            command = "edit" if command == "new" else command
        edit = named + [self._vetted(word) for word in words]
        try:
            self._send(command, edit)
        except opendss().DSSException as error:
            if error.args[0] != _DEFINED_TWICE:
                raise
            self._defined_anew[element] = None  # EPRI's OpenDSS warns and edits. Ours has passed over the line
            self._send("edit", edit)
        if command == "edit" and dss.Element.Name().lower() != element:
            if must_exist:
                raise self._error(f"there is no element {element}")
            self._never_defined[element] = None
        elif kind == "line" and command != "batchedit" and (unit := dict(words).get("units")):
            self.length_units[dss.Element.Name().lower()] = resolved(dss, unit).lower()

    def _place_sensor(self, command: str, words: list[Word]) -> None:
        """OpenDSS crashes the process on readings that come before the sensor has found its element."""
        self._send(command, words)
        edited = self.dss.Element.Name()
        for sensor in sensors_without_element(self.dss):
            if command == "batchedit" or sensor == edited.lower():
                raise self._error(f"{sensor} is given readings, but has no element", "Give it its element first")
        self.dss.Circuit.SetActiveElement(edited)

    def _vetted(self, word: Word) -> Word:
        """Refuse a property that loads a library, and point one that reads a data file to our copy of it."""
        name, value = word.name, resolved(self.dss, word.value)
        if name in _LOADS_CODE:
            if value.lower() != "none":
                raise self._error(f"{name} would load a program, which is not done", "Take that property out")
            return Word(name, value)
        if name in _TEXT_FILES or name in _BINARY_FILES:
            return Word(name, self._copy_of(value, is_text=name in _TEXT_FILES))
        inner = split(self.dss, value) if "=" in value else []  # as in mult=(file=shape.csv col=2)
        if inner and inner[0].name and (kind := spelled_out(inner[0].name, ("file", *_BINARY_FILES))):
            copy = self._copy_of(self._first_value(inner), is_text=kind == "file")
            return Word(name, joined([Word(kind, copy), *inner[1:]]))
        return word

    def _set(self, words: list[Word]) -> None:
        for word in with_full_names(words, self._options):
            name, value = word.name, resolved(self.dss, word.value)
            if name in _SETTINGS:
                self._send("set", [self._vetted(word)])
            elif name == "datapath":
                self._change_folder(value)
            elif name not in self._options:
                raise self._error(f"it sets {name or 'something'} to {value!r}, which OpenDSS does not know")
            elif name == "cktmodel" and value.lower().startswith("p"):
                raise self._error("a positive-sequence model has no phases", "Give the circuit with its three phases")
            elif name != "cktmodel" and not (name == "mode" and value.lower().startswith("s")):
                self._passed_over[name] = None

    def _follow(self, path: Path, stays_there: bool) -> None:
        if any(path.samefile(other) for other in self._open_files):
            raise self._error(f"it leads back to {path.name}, which is being read")
        folder = self._folder
        self._run_file(path)
        self._folder = path.parent if stays_there else folder

    def _change_folder(self, name: str) -> None:
        """A folder of another machine is not there, and the files are then looked for beside the script."""
        found = find_file(self._folder, name)
        self._folder = found if found and found.is_dir() else self._folder

    def _found(self, name: str) -> Path:
        name = name.strip("\"'() ")
        for path in (find_file(self._folder, name), find_file(self._folder, f"{name}.dss")):
            if path and path.is_file():
                return path
        raise self._error(f"the file {name!r} is not there", "Put it beside the script, or mend the name")

    def _copy_of(self, name: str, is_text: bool) -> str:
        """Copy a data file to `scratch`, and return its name there."""
        path = self._found(name)
        self._n_copies += 1
        data, copy = read_bytes(path), f"data_{self._n_copies}"
        if is_text:
            data = _plain("\n".join(decoded(path, data, None).splitlines())).encode()
        (self.scratch / copy).write_bytes(data)
        return copy

    def _send(self, command: str, words: list[Word]) -> None:
        try:
            line = f"{command} {joined(words)}"
        except ValueError as error:
            raise self._error(str(error)) from error
        self.dss.Text.Command(line)

    def _error(self, problem: str, remedy: str = "Mend that line") -> InputError:
        return file_error(self._open_files[-1], f"line {self._line}: {problem}", remedy)


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield the lines with their numbers, but for those of a block comment. The parser knows the other comments."""
    in_comment = False
    for number, line in enumerate(re.split(r"\r\n|\r|\n", text), start=1):
        line = _plain(line).strip()
        if in_comment or line.startswith("/*"):
            in_comment = "*/" not in line
        else:
            yield number, line


def _plain(text: str) -> str:
    """Bytes that are no UTF-8 are read as the Windows code page in which most scripts are written."""
    if text.isascii():
        return text
    try:
        text.encode()
    except UnicodeEncodeError:
        text = text.encode("ascii", "surrogateescape").decode("cp1252", "replace")
    return text.replace("\xa0", " ")
