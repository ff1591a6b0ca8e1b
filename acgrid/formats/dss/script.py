"""Follows a script through its files, and rewrites it as commands that can only build and solve a circuit.

The engine never sees a line as it was written. It gets whole names from `vocabulary.py`, and copies of the
data files under names of ours.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from acgrid.errors import InputError
from acgrid.formats.dss import vocabulary as known
from acgrid.formats.dss.folders import Folders, locate
from acgrid.formats.dss.words import Word, closer_of, quoted, split_words
from acgrid.text import MAX_BYTES, read_bytes, read_text

MAX_LINES = 1_000_000  # of all files together, each counted as often as it is run
MAX_DEPTH, MAX_REDIRECTS = 50, 5000
MAX_SUBSTITUTED = 16 * 2**20  # characters that variables put into the lines

_NEW_CIRCUIT = re.compile(r"^\s*new\s+(object\s*=\s*)?[\"']?circuit\.", re.IGNORECASE | re.MULTILINE)
_VARIABLE = re.compile(r"@[^.^]*")
_TERM_VARIABLE = re.compile(r"(?<![^\s,|])@[^\s,|]*")  # among the terms within brackets
_OPERATOR = re.compile(
    r"(?<![^\s,])([-+*/^]|sqrt?|inv|swap|a?(sin|cos|tan)2?|ln|exp|log10)(?![^\s,])", re.IGNORECASE
)


@dataclass(frozen=True)
class Command:
    text: str
    file: str
    line: int

    def error(self, cause: str) -> InputError:
        return InputError(self.file, f"line {self.line}", cause)


@dataclass
class Script:
    commands: list[Command] = field(default_factory=list)
    data: dict[str, bytes] = field(default_factory=dict)  # by the name that the commands use
    files: dict[Path, None] = field(default_factory=dict)  # all that were read, in order
    skipped: dict[str, Command] = field(default_factory=dict)  # the first of each sort
    model: Path | None = None  # if the case redirects to one outside its folders


def read_script(path: Path, folders: Iterable[Path] | None = ()) -> Script:
    """It may read from its own folder and from `folders`. With None, it may name no other file at all."""
    own = [path.parent, path.resolve().parent]
    follower = _Follower(Folders([*own, *(folders or ())]), is_sealed=folders is None)
    follower.run(path)
    return follower.script


class _Follower:
    def __init__(self, folders: Folders, is_sealed: bool) -> None:
        self.script, self._folders, self._is_sealed = Script(), folders, is_sealed
        self._running: list[Path] = []
        self._folder = Path()  # that names are relative to
        self._at = Command("", "", 0)
        self._active: tuple[str, str] | None = None  # the class and name that `~` goes on with
        self._variables: dict[str, Word] = {}
        self._has_circuit = False
        self._lines = self._bytes = self._redirects = self._substituted_size = 0

    def run(self, path: Path) -> None:
        text = read_text(path)
        self._count(path, text.count("\n") + 1, len(text))
        self._running.append(path.resolve())
        self._folder = path.parent
        for number, line in _without_block_comments(text):
            self._at = Command("", str(path), number)
            if words := split_words(line):
                self._obey(words)
        self._running.pop()

    def _count(self, path: Path, lines: int, size: int) -> None:
        self.script.files[path] = None
        self._lines, self._bytes = self._lines + lines, self._bytes + size
        if self._lines > MAX_LINES or self._bytes > MAX_BYTES:
            cause = f"the script is past its limit of {MAX_LINES:,} lines or {MAX_BYTES >> 20} MiB in all"
            raise InputError(path, "", cause)

    def _emit(self, *parts: object) -> None:
        self.script.commands.append(replace(self._at, text=" ".join(map(str, parts))))

    def _skip(self, what: str) -> None:
        self.script.skipped.setdefault(what, self._at)

    # Commands

    def _obey(self, words: list[Word]) -> None:
        if words[0].name:
            self._assign(list(map(self._substituted, words)))
            return
        command = known.full_name(words[0].text, known.COMMANDS)
        if command in known.REPORT_COMMANDS:
            self._skip(command.capitalize())
        elif command == "var":
            for word in words[1:]:
                self._variables[word.name.lower()] = self._substituted(word)
        else:
            self._run_command(command or words[0].text, list(map(self._substituted, words[1:])))

    def _run_command(self, command: str, words: list[Word]) -> None:
        match command:
            case "new" | "edit" | "select":
                self._define(command, words)
            case "more" | "m" | "~":
                self._edit(words)
            case "batchedit":
                kind, pattern = self._object(words)
                self._emit("batchedit", quoted(f"{kind}.{pattern}"), *self._properties(kind, words[1:]))
                self._active = None
            case "set" | "solve":
                if options := list(self._options(words)):
                    self._emit("set", *options)
                if command == "solve":
                    self._emit("solve")
            case "redirect" | "compile":
                self._redirect(words, comes_back=command == "redirect")
            case "cd":
                self._change_folder(words[0].text if words else "")
            case "clearall":
                self._emit("clear")
            case _ if command in known.PLAIN_COMMANDS:
                self._emit(command, *map(self._plain, words))
            case "doscmd":
                raise self._at.error("a script may not start a program")
            case _:
                raise self._at.error(
                    f"the command {command[:40]!r} is unknown, or not among those that are run"
                )

    def _define(self, command: str, words: list[Word]) -> None:
        kind, name = self._object(words)
        if kind == "circuit":
            self._active, self._has_circuit = ("vsource", "source"), True
        else:
            self._active = kind, name
        if command == "new":
            self._emit("new", quoted(f"{kind}.{name}"), *self._properties(self._active[0], words[1:]))
        elif command == "edit":
            self._edit(words[1:])

    def _assign(self, words: list[Word]) -> None:
        """`class.name.property=value`, which may leave out the class, or the name too."""
        target, _, name = words[0].name.rpartition(".")
        if target:
            self._active = self._object([Word("", target)])
        self._edit([replace(words[0], name=name), *words[1:]])

    def _edit(self, words: list[Word]) -> None:
        if self._active is None:
            raise self._at.error("this line goes on with an element, but none was named before it")
        kind, name = self._active
        self._emit("edit", quoted(f"{kind}.{name}"), *self._properties(kind, words))

    def _object(self, words: list[Word]) -> tuple[str, str]:
        """With no class, it has that of the one before."""
        if (
            not words
            or not words[0].text
            or not known.full_name(words[0].name or "object", ("object", "element"))
        ):
            raise self._at.error("an element is needed here, such as Line.name")
        kind, dot, name = words[0].text.partition(".")
        if not dot and self._active:
            kind, name = self._active[0], kind
        if kind.lower() not in (*known.PROPERTIES, "circuit"):
            raise self._at.error(f"elements of the class {kind[:40]!r} are not modelled")
        if re.search(r"[\"\x00-\x1f]", name):
            raise self._at.error("a name cannot have a quote or a control character in it")
        return kind.lower(), name

    def _substituted(self, word: Word) -> Word:
        if not (word.opener and re.search(r"[\s,|]", word.text)):
            return self._value_of(word)
        is_arithmetic = bool(_OPERATOR.search(word.text))

        def term(found: re.Match[str]) -> str:
            """Arithmetic needs brackets of its own within an array, and none within other arithmetic."""
            value = self._value_of(Word("", found[0]))
            if is_arithmetic or not _OPERATOR.search(value.text):
                return value.text
            return str(Word("", value.text, "{" if word.opener == "(" else "("))

        text = _TERM_VARIABLE.sub(term, word.text)
        if text != word.text and closer_of(word.opener) in text:
            raise self._at.error(f"a variable in {word.text[:40]!r} has a value that cannot stand there")
        return replace(word, text=text)

    def _value_of(self, word: Word) -> Word:
        if not (found := _VARIABLE.match(word.text)):
            return word
        if (value := self._variables.get(found[0].lower())) is None:
            raise self._at.error(f"the variable {found[0][:40]!r} has no value")
        rest = word.text[found.end() :]
        if not re.fullmatch(r"[\w.^-]*", rest):
            raise self._at.error(f"{word.text[:40]!r} is no variable")
        self._substituted_size += len(value.text)
        if self._substituted_size > MAX_SUBSTITUTED:
            raise self._at.error(f"the variables expand past the limit of {MAX_SUBSTITUTED >> 20} MiB")
        return Word(word.name, value.text + rest, value.opener)

    def _plain(self, word: Word) -> Word:
        if "=" in word.text or not re.fullmatch(r"[\w%-]*", word.name):
            raise self._at.error(f"{str(word)[:40]!r} cannot stand here")
        return word

    # Options and properties

    def _named(self, words: list[Word], names: tuple[str, ...], noun: str) -> Iterator[Word]:
        """With their whole names. A value with no name is for the one after the last."""
        position = -1
        for word in words:
            if not (word.name or word.text):
                continue
            name = known.full_name(word.name, names) if word.name else "".join(names[position + 1 :][:1])
            if not name:
                raise self._at.error(f"{(word.name or word.text)[:40]!r} is no {noun}")
            position = names.index(name)
            yield replace(word, name=name)

    def _options(self, words: list[Word]) -> Iterator[Word]:
        for word in self._named(words, known.OPTIONS, "option"):
            if word.name in known.RUN_OPTIONS:
                yield self._plain(word)
            elif word.name == "datapath":
                self._change_folder(word.text)
            elif (word.name, word.text[:1].lower()) in (("mode", "s"), ("loadmodel", "p"), ("cktmodel", "m")):
                continue  # as it is anyway
            elif word.name in known.SKIPPED_OPTIONS:
                self._skip(f"Set {word.name}")
            else:
                raise self._at.error(f"the option {word.name!r} is not among those that are run")

    def _properties(self, kind: str, words: list[Word]) -> Iterator[Word]:
        if kind not in known.PROPERTIES:
            raise self._at.error(f"a {kind} has no properties")
        for word in self._named(words, known.PROPERTIES[kind], f"property of a {kind}"):
            if word.name in known.LIBRARY_PROPERTIES:
                if word.text.strip():
                    raise self._at.error(
                        f"{word.name} is for a model of one's own; a script may not load one"
                    )
            elif word.name in known.TRACE_PROPERTIES or _saves(kind, word):
                self._skip(f"{word.name}={word.text[:20]}")
            elif word.name in known.FILE_PROPERTIES:
                yield Word(word.name, self._copy(word))
            elif "=" in word.text:
                yield self._array_from_file(word)
            else:
                yield word

    def _array_from_file(self, word: Word) -> Word:
        first, *others = split_words(word.text) or [Word("", "")]
        sort = known.full_name(first.name, known.ARRAY_FILES)
        if sort is None or not all(re.fullmatch(r"\w+=\w+", str(other)) for other in others):
            raise self._at.error(f"{word.text[:40]!r} is no value of {word.name}")
        copy = Word(sort, self._copy(replace(first, name=sort)))
        return Word(word.name, " ".join(map(str, (copy, *others))), "(")

    # Files

    def _copy(self, word: Word) -> str:
        path = self._allowed(self._locate(word.text), word.text)
        content = read_bytes(path) if word.name in known.BINARY_FILES else read_text(path).encode()
        self._count(path, 0, len(content))
        name = f"data{len(self.script.data)}"
        self.script.data[name] = content
        return name

    def _redirect(self, words: list[Word], comes_back: bool) -> None:
        """After `Compile`, names stay relative to the compiled file."""
        name = words[0].text if words else ""
        path, before = self._locate(name), self._folder
        if not path.is_file() and not path.suffix:
            path = self._locate(f"{name}.dss")
        if not self._folders.contain(path) and self._is_the_model(path):
            self._folders.allow(path.parent)
            self.script.model = path
        if self._allowed(path, name) in self._running:
            raise self._at.error(f"{name!r} is already being run, so the redirects would never end")
        if len(self._running) >= MAX_DEPTH:
            raise self._at.error(f"redirects are nested past the limit of {MAX_DEPTH}")
        self._redirects += 1
        if self._redirects > MAX_REDIRECTS:
            raise self._at.error(f"the script is past its limit of {MAX_REDIRECTS:,} redirects")
        self.run(path)
        if comes_back:
            self._folder = before

    def _is_the_model(self, path: Path) -> bool:
        """A case may be a few settings around a model that is kept elsewhere."""
        if len(self._running) > 1 or self._has_circuit or path.suffix.lower() != ".dss" or not path.is_file():
            return False
        return bool(_NEW_CIRCUIT.search(read_text(path)))

    def _change_folder(self, name: str) -> None:
        """One that is not there was a folder of the machine that the script was written on."""
        folder = None if self._is_sealed else self._locate(name)
        if folder and self._folders.contain(folder) and folder.is_dir():
            self._folder = folder
        else:
            self._skip("a change of folder")

    def _locate(self, name: str) -> Path:
        if self._is_sealed:
            raise self._at.error("an uploaded script must be whole in one file, but this line names another")
        try:
            return locate(name, self._folder)
        except ValueError as error:
            raise self._at.error(str(error)) from None

    def _allowed(self, path: Path, name: str) -> Path:
        if not self._folders.contain(path):
            cause = f"{name[:200]!r} is outside the folders of the case and the study"
            raise self._at.error(f"{cause}; to allow another, list it in feeder.folders")
        if not path.is_file():
            raise self._at.error(f"there is no file {name[:200]!r}")
        return path


def _saves(kind: str, word: Word) -> bool:
    normalises = kind == "loadshape" and word.text.lower().startswith("n")
    return word.name == "action" and kind not in known.SWITCHES and not normalises


def _without_block_comments(text: str) -> Iterator[tuple[int, str]]:
    """A block begins with `/*` at the start of a line, and takes all of the line that ends it."""
    in_block = False
    for number, line in enumerate(text.split("\n"), 1):
        in_block = in_block or line.lstrip().startswith("/*")
        if not in_block:
            yield number, line
        in_block = in_block and "*/" not in line
