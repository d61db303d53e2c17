"""What blocks of aarch64 code cost, by llvm-mca."""

from __future__ import annotations

import os
import re
import subprocess
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

#: LLVM has no model of the Cortex-A76's own. The Neoverse N1 is the same core, for servers.
_TARGET = "aarch64", "neoverse-n1"
_DECODED_A_CYCLE = 4  # the model lets twice as many through
_TURNS = 100
#: The share of executed instructions whose blocks are simulated. The rest are many, and cold.
SIMULATED = 0.99


class Block(NamedTuple):
    """Instructions that run in a row, and how often they do."""

    owner: str
    address: int
    code: bytes
    runs: float

    @property
    def instructions(self) -> float:
        """How many it executes in all its runs."""
        return self.runs * len(self.code) / 4


def newest_llvm() -> int:
    """The highest N of llvm-mca-N on the path, or 0."""
    tools = (tool for folder in os.get_exec_path() for tool in Path(folder).glob("llvm-mca-[0-9]*"))
    return max((int(tool.name.rpartition("-")[2]) for tool in tools), default=0)


def _llvm(tool: str, text: str, *options: str) -> str:
    command = [f"llvm-{tool}-{newest_llvm()}", f"-mcpu={_TARGET[1]}", *options]
    done = subprocess.run(command, input=text, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed: {done.stderr[-2000:]}")
    return done.stdout


def disassemble(codes: Sequence[bytes]) -> list[list[str]]:
    """Each block's instructions."""
    text = "\n".join(" ".join(map(hex, code)) for code in codes)
    output = _llvm("mc", text, "--disassemble", f"-triple={_TARGET[0]}").splitlines()
    lines = [line.partition("//")[0].strip() for line in output]
    lines = [line for line in lines if line and not line.startswith(".")]
    if 4 * len(lines) != sum(map(len, codes)):
        raise RuntimeError("the code has instructions that the modelled processor lacks")
    remaining = iter(lines)
    return [[next(remaining) for _ in code[::4]] for code in codes]


def simulate(codes: Sequence[bytes]) -> list[float]:
    """Each block's cycles a turn, were it a loop by itself."""
    regions = ("\n".join(lines) for lines in disassemble(codes))
    text = "".join(f"# LLVM-MCA-BEGIN\n{region}\n# LLVM-MCA-END\n" for region in regions)
    options = f"-mtriple={_TARGET[0]}", f"-iterations={_TURNS}", "-call-latency=1"
    atomics = "-skip-unsupported-instructions=lack-sched"  # which the model lacks
    output = _llvm("mca", text, *options, atomics, "-instruction-info=0", "-resource-pressure=0")
    totals = re.findall(r"^Total Cycles: +(\d+)", output, re.MULTILINE)
    return [
        max(int(total) / _TURNS, len(code) / 4 / _DECODED_A_CYCLE)
        for total, code in zip(totals, codes, strict=True)
    ]


def weigh(
    blocks: Sequence[Block], model: Callable[[Sequence[bytes]], list[float]] = simulate
) -> dict[Block, float]:
    """Each block's cycles in all its runs. Cold ones get the others' cycles an instruction."""
    hot, covered, total = [], 0.0, sum(block.instructions for block in blocks)
    for block in sorted(blocks, key=lambda block: (-block.instructions, block.code)):
        if covered < SIMULATED * total:
            hot.append(block)
            covered += block.instructions
    turns = model([block.code for block in hot])
    cycles = {block: block.runs * turn for block, turn in zip(hot, turns, strict=True)}
    mean = sum(cycles.values()) / covered
    return {block: cycles.get(block, mean * block.instructions) for block in blocks}


def by_owner(cycles: dict[Block, float]) -> list[tuple[str, float, float]]:
    """Each owner with its instructions and cycles, the dearest first."""
    owned = defaultdict(list)
    for block in cycles:
        owned[block.owner].append(block)
    rows = [
        (owner, sum(block.instructions for block in blocks), sum(map(cycles.__getitem__, blocks)))
        for owner, blocks in owned.items()
    ]
    return sorted(rows, key=lambda row: -row[2])
