"""Turn a kernel's PTX into instructions for machine.c."""

import re
from dataclasses import dataclass, field

from card.opcodes import c_type

_JUMPS = {"bra": -1, "ret": -2}  # As in machine.c.
_WIDTHS = {"%p": 1, "%rs": 16, "%rd": 64, "%fd": 64}
_OPERANDS = 7
_OFFSET = 4  # Its place in an instruction.


def _cost(opcode):
    """Roughly the 32-bit machine instructions that it becomes. Moves are free."""
    name = opcode.split(".")[0]
    wide = opcode.endswith(("b64", "s64", "u64"))
    if name in ("mov", "pack", "lower", "upper") or re.fullmatch(r"cvt(\.[su]\d+){2}", opcode):
        return 0
    if name in ("div", "rem"):
        return 80 if wide else 20
    if name in ("ld", "st", "atom") or not wide:
        return 1
    return 4 if name in ("mul", "mad") else 2


@dataclass
class Program:
    # Constants and parameters have registers too.
    slots: dict = field(default_factory=lambda: {"%ctaid.x": 0, "%ctaid.y": 1, "%ctaid.z": 2})
    functions: dict = field(default_factory=dict)
    code: list = field(default_factory=list)
    lines: list = field(default_factory=list)

    def _slot(self, operand):
        return self.slots.setdefault(operand, len(self.slots))

    def _add(self, line, guard, opcode, operands, offset=0, written=0):
        target = operands[written] if len(operands) > written else ""
        width = _WIDTHS.get(target.rstrip("0123456789"), 32)
        function = _JUMPS.get(opcode.split(".")[0])
        if function is None:
            function = self.functions.setdefault((opcode, width), len(self.functions))
        slots = map(self._slot, operands + ["0"] * (_OPERANDS - len(operands)))
        guarded = self._slot(guard.lstrip("!")) if guard else -1
        self.code.append([function, guarded, guard.startswith("!"), _cost(opcode), offset, *slots])
        self.lines.append(line)

    def add(self, line):
        guard, opcode, rest = re.fullmatch(r"(?:@(\S+)\s+)?(\S+)\s*(.*)", line).groups("")
        address = re.search(r"\[\s*([%\w]+)\s*(?:\+\s*(-?\d+))?\s*\]", rest)
        operands = re.findall(r"[-%$\w.]+", re.sub(r"\[.*\]", "", rest))
        if opcode.startswith("bra"):
            self._add(line, guard, opcode, [], offset=operands[0])
        elif opcode.startswith("ld.param"):
            kind = c_type(opcode.split(".")[-1]).replace("f", "u")
            self._add(line, guard, f"cvt.{kind}.{kind}", [*operands, address[1]])
        elif address:
            if opcode.startswith("red."):
                opcode, operands = "atom" + opcode[3:], ["_", *operands]
            offset = int(address[2] or 0)
            self._add(line, guard, opcode, [address[1], *operands], offset, written=1)
        elif not opcode.startswith("mov") or len(operands) < 3:
            self._add(line, guard, opcode, operands)
        elif len(operands) > 3:
            raise NotImplementedError(f"tests/card/ptx.py has no rule for {line}")
        elif rest.startswith("{"):
            self._add(line, guard, "lower" + opcode[3:], operands[::2])
            self._add(line, guard, "upper" + opcode[3:], operands[1:])
        else:
            self._add(line, guard, "pack" + opcode[3:], operands)


def parse(text):
    body = text[text.index(".entry") :].split("\n}\n")[0]
    body = re.sub(r"(?m)//.*|^\s*\.loc.*", "", body[body.index("{") :])
    program = Program()
    labels = {}
    for statement in re.findall(r"\$\w+:|[^;\n]+;", body):
        line = statement.strip("{} \t;")
        if line.endswith(":"):
            labels[line[:-1]] = len(program.code)
        elif not line.startswith("."):
            program.add(line)
    for instruction in program.code:
        if instruction[0] == _JUMPS["bra"]:
            instruction[_OFFSET] = labels[instruction[_OFFSET]]
    return program
