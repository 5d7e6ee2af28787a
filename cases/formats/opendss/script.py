"""Carries out a script's commands. It reads the files that they name, and does nothing else."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ....errors import InputError, suggest
from ....limits import check_limit
from ....text import read_text
from . import syntax
from .objects import DssObject, Element
from .study import Origin, Study
from .syntax import Pairs
from .unmodelled import Skipped

# Both lists are in OpenDSS's order, which decides what an abbreviation means.
_COMMANDS = """
new edit more m ~ select save show solve enable disable plot reset compile set dump open close //
redirect help quit ? next panel sample clear about calcvoltagebases setkvbase buildy get init export
fileedit voltages currents powers seqvoltages seqcurrents seqpowers losses phaselosses cktlosses
allocateloads formedit totals capacity classes userclasses zsc zsc10 zscrefresh ysc puvoltages
varvalues varnames buscoords makebuslist makeposseq reduce interpolate alignfile top rotate vdiff
summary distribute di_plot comparecases yearlycurves cd visualize closedi doscmd estimate
reconductor _initsnap _solvenocontrol _samplecontrols _docontrolactions _showcontrolqueue
_solvedirect _solvepflow addbusmarker uuids setloadandgenkv cvrtloadshapes nodediff rephase setbusxy
updatestorage obfuscate latlongcoords batchedit pstcalc variable reprocessbuses clearbusmarkers
relcalc var cleanup finishtimestep nodelist connect disconnect remove calcincmatrix calcincmatrix_o
refine_buslevels calclaplacian exportoverloads exportvviolations zsc012 allpceatbus allpdeatbus
totalpowers giscoords clearall comhelp newactor wait solveall abort clone guids exit
"""
_OPTIONS = """
type element hour sec year frequency stepsize mode random number time class object circuit editor
tolerance maxiterations h loadmodel loadmult normvminpu normvmaxpu emergvminpu emergvmaxpu %mean
%stddev ldcurve %growth genkw genpf capkvar addtype allowduplicates zonelock ueweight lossweight
ueregs lossregs voltagebases algorithm trapezoidal autobuslist controlmode tracecontrol genmult
defaultdaily defaultyearly allocationfactors cktmodel pricesignal pricecurve terminal basefrequency
harmonics maxcontroliter bus datapath keeplist reduceoption demandinterval %normal diverbose
casename markercode nodewidth log recorder overloadreport voltexceptionreport cfactors showexport
numallociterations defaultbasefrequency markswitches switchmarkercode daisysize marktransformers
transmarkercode transmarkersize loadshapeclass earthmodel querylog markcapacitors markregulators
markpvsystems markstorage capmarkercode regmarkercode pvmarkercode storemarkercode capmarkersize
regmarkersize pvmarkersize storemarkersize neglectloady markfuses fusemarkercode fusemarkersize
markreclosers reclosermarkercode reclosermarkersize registryupdate markrelays relaymarkercode
relaymarkersize processtime totaltime steptime sampleenergymeters miniterations
dssvisualizationtool keepload zmag seasonrating seasonsignal linetypes eventlogdefault
longlinecorrection showreports numcpus numcores numactors activeactor cpu actorprogress parallel
concatenatereports numanodes
"""
_REFUSED = """
allocateloads capacity makeposseq reduce estimate reconductor rephase remove next finishtimestep
updatestorage obfuscate
"""
_SYNONYMS = {"m": "more", "~": "more", "clearall": "clear", "solveall": "solve"}
_VARIABLE = re.compile(r"@\w+")
_REPEATED_GROUP = re.compile(r"\)[*+{]")
_MOST_REPEATS = 4  # in a pattern: each can multiply the time of a search by the length of a name


def _abbreviations(names: str) -> dict[str, str]:
    listed = names.split()
    short = {name[:size]: name for name in reversed(listed) for size in range(1, len(name))}
    return short | {name: name for name in listed}


def _arguments(pairs: Pairs, *names: str) -> dict[str, str]:
    """The values of a command's parameters, given by name or in order."""
    found, position = {}, -1
    for word, text in pairs:
        fitting = [k for k, name in enumerate(names) if word and name.startswith(word)]
        position = fitting[0] if fitting else position + 1
        if position < len(names):
            found[names[position]] = text
    if names[0] not in found:
        raise ValueError(f"the command names no {names[0]}\nAdd it.")
    return found


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """The numbered lines, without empty ones and block comments."""
    commented = False
    for number, line in enumerate(text.split("\n"), 1):
        line = line.lstrip()
        if commented or line.startswith("/*"):
            commented = "*/" not in line
        elif line and line[0] != "!":
            yield number, line


class Script:
    """`do_NAME` carries out the command NAME. A command without one only shows or saves."""

    def __init__(self, path: Path) -> None:
        self.study = Study(path.parent)
        self._commands, self._options = _abbreviations(_COMMANDS), _abbreviations(_OPTIONS)
        self._actions = {
            word: getattr(self, f"do_{_SYNONYMS.get(command, command)}", None)
            for word, command in self._commands.items()
        }
        self._open: list[Path] = []
        self._variables: dict[str, str] = {}
        self._line, self._files, self._size = "", 0, 0
        self._subject: DssObject | None = None
        self._run(path)
        self.study.close()
        self._actions.clear()  # they refer back to the script

    def _run(self, path: Path) -> None:
        study, file = self.study, str(path)
        text = read_text(path)
        self._files, self._size = self._files + 1, self._size + len(text)
        check_limit("file_bytes", self._size, file)
        self._open.append(path.resolve())
        study.folder = path.parent
        for number, line in _lines(text):
            study.origin, self._subject = Origin(file, number), None
            try:
                self._execute(line)
            except (ValueError, ArithmeticError) as error:
                cause, remedy = syntax.explained(error)
                place = f"{study.origin}: {self._subject}" if self._subject else str(study.origin)
                raise InputError(cause, remedy, place) from None
        self._open.pop()

    def _execute(self, line: str) -> None:
        if self._variables and "@" in line and line[:4].lower().rstrip() != "var":
            line = _VARIABLE.sub(lambda at: self._variables.get(at[0].lower(), at[0]), line)
        self._line = line = f"~ {line[1:]}" if line[0] == "~" else line
        if not (pairs := syntax.parameters(line.lower())):
            return
        word, text = pairs[0]
        if word:  # Class.name.property=value
            owner, _, name = word.rpartition(".")
            self._edit(self.study.named(owner) if owner else None, [(name, text), *pairs[1:]])
            return
        if (command := self._commands.get(text)) is None:
            hint = suggest(text, _COMMANDS.split())
            hint = hint if hint.startswith("Did") else "A comment starts with ! and more with ~."
            raise ValueError(f"there is no command {syntax.shown(text)}\n{hint}")
        if action := self._actions[text]:
            action(pairs[1:])
        elif command in _REFUSED.split():
            remedy = "Run the script in OpenDSS, use Save Circuit, and read what that writes."
            raise ValueError(f"the command {command} is not supported\n{remedy}")

    def _edit(self, target: DssObject | None, pairs: Pairs) -> None:
        if (target := target or self.study.active) is None:
            raise ValueError("there is no object to go on with\nStart one with New or Edit.")
        self.study.active = self._subject = target
        target.edit(pairs)

    def _object(self, pairs: Pairs) -> str:
        if not pairs or not "object".startswith(pairs[0][0]):
            raise ValueError("the command names no object\nWrite Class.name after it.")
        return syntax.bare(pairs[0][1])

    def do_new(self, pairs: Pairs) -> None:
        study, written = self.study, self._object(pairs)
        kind, name = study.split(written)
        if written.startswith("circuit."):
            if study.title:
                raise ValueError("there is a circuit already\nPut Clear before the second.")
            study.title = written.partition(".")[2]
        known = study.objects[kind]
        if (target := known.get(name)) is None:
            target = known[name] = DssObject.classes[kind](name, study)
            if isinstance(target, Element):
                if not study.title:
                    raise ValueError("there is no circuit yet\nRead the file with New Circuit.")
                study.elements.append(target)
        elif isinstance(target, Element):
            study.note("defined twice, so the second definition edits the first", str(target))
        self._edit(target, pairs[1:])

    def do_edit(self, pairs: Pairs) -> None:
        kind, name = self.study.split(self._object(pairs))
        if found := self._existing(kind, name):
            self._edit(found[0], pairs[1:])
        else:
            self.study.active = Skipped(name, self.study)

    def _existing(self, kind: str, name: str) -> list[Any]:
        if name not in self.study.objects[kind]:
            self.study.note("it does not exist, so the command is skipped", f"{kind}.{name}")
            return []
        return [self.study.objects[kind][name]]

    def do_more(self, pairs: Pairs) -> None:
        self._edit(None, pairs)

    def do_select(self, pairs: Pairs) -> None:
        self.study.active = self.study.named(_arguments(pairs, "element")["element"])

    def do_batchedit(self, pairs: Pairs) -> None:
        kind, _ = self.study.split(self._object(pairs))
        pattern = syntax.bare(syntax.parameters(self._line)[1][1]).partition(".")[2]
        if _REPEATED_GROUP.search(pattern) or sum(map(pattern.count, "*+{")) > _MOST_REPEATS:
            raise ValueError(f"the pattern {pattern!r} repeats too much\nUse a simpler one.")
        try:
            matches = re.compile(pattern, re.IGNORECASE).search
        except (re.error, OverflowError, RecursionError) as error:
            remedy = "It is a regular expression: Load..* means every load."
            raise ValueError(f"{pattern!r} is no pattern: {error}\n{remedy}") from None
        for name, target in self.study.objects[kind].items():
            if matches(name):
                self._edit(target, pairs[1:])

    def _enable(self, pairs: Pairs, enabled: bool) -> None:
        kind, name = self.study.split(self._object(pairs))
        everything = self.study.objects[kind].values()
        for target in everything if name == "*" else self._existing(kind, name):
            target.enabled = enabled

    def do_enable(self, pairs: Pairs) -> None:
        self._enable(pairs, True)

    def do_disable(self, pairs: Pairs) -> None:
        self._enable(pairs, False)

    def _switch(self, pairs: Pairs, closed: bool) -> None:
        given = _arguments(pairs, "object", "terminal", "conductor")
        target = self._subject = self.study.named(given["object"])
        if not isinstance(target, Element):
            raise ValueError("it is not part of the circuit\nName a line or another element.")
        terminal, conductor = (syntax.integer(given.get(k, "0")) for k in ("terminal", "conductor"))
        target.switch(max(terminal, 1) - 1, conductor - 1 if conductor else None, closed)

    def do_open(self, pairs: Pairs) -> None:
        self._switch(pairs, False)

    def do_close(self, pairs: Pairs) -> None:
        self._switch(pairs, True)

    def do_set(self, pairs: Pairs) -> None:
        names, option = _OPTIONS.split(), ""
        for word, text in pairs:
            following = names[(names.index(option) + 1) % len(names)] if option else ""
            option = self._options.get(word, "") if word else following
            if not option:
                hint = suggest(word, names) if word else "Write it as name=value."
                raise ValueError(f"there is no option {syntax.shown(word or text)}\n{hint}")
            try:
                if setter := self.study.option(option):
                    setter(text)
            except ValueError as error:
                raise ValueError(f"{option}: {error}") from None

    def do_solve(self, pairs: Pairs) -> None:
        self.do_set([pair for pair in pairs if pair[0]])
        self.study.solve()

    def do_calcvoltagebases(self, pairs: Pairs) -> None:
        self.study.settle()

    def do_clear(self, pairs: Pairs) -> None:
        self.study.clear()

    def do_setkvbase(self, pairs: Pairs) -> None:
        given = _arguments(pairs, "bus", "kvll", "kvln")
        bus, to_earth = syntax.bare(given["bus"]).partition(".")[0], "kvln" in given
        kv = syntax.positive(given.get("kvln", given.get("kvll", "")))
        self.study.bus_kv[bus] = kv * 3**0.5 if to_earth else kv

    def do_setloadandgenkv(self, pairs: Pairs) -> None:
        for kind in ("load", "generator"):
            for target in self.study.objects[kind].values():
                target.rated_as_bus = True

    def do_var(self, pairs: Pairs) -> None:
        for name, text in pairs:
            value = _VARIABLE.sub(lambda at: self._variables.get(at[0], at[0]), text)
            if len(value) > 100_000:
                raise ValueError(f"{name} is over 100,000 characters long\nCheck its definition.")
            if name:
                self._variables[name] = syntax.bare(value) if value[:1] in "\"'" else value

    def do_doscmd(self, pairs: Pairs) -> None:
        self.study.note("DOScmd is skipped: a script runs no program")

    def _path(self) -> str:
        """The command's first parameter, in the letter case that it was written in."""
        return _arguments(syntax.parameters(self._line)[1:], "file")["file"]

    def do_cd(self, pairs: Pairs) -> None:
        self.study.set_datapath(self._path())

    def do_compile(self, pairs: Pairs) -> None:
        study = self.study
        path = study.file(self._path(), study.folder, ".dss")
        if path.resolve() in self._open:
            chain = " > ".join(file.name for file in [*self._open, path])
            raise ValueError(f"{path.name} includes itself: {chain}\nRemove this line.")
        check_limit("include_depth", len(self._open), str(study.origin))
        check_limit("included_files", self._files, str(study.origin))
        self._run(path)
        study.folder = path.parent

    def do_redirect(self, pairs: Pairs) -> None:
        folder = self.study.folder
        self.do_compile(pairs)
        self.study.folder = folder
