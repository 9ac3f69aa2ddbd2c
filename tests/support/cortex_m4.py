"""Compiles C for a Cortex-M4, and calls its functions on the emulator Unicorn."""

import importlib.util
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

AVAILABLE = bool(shutil.which("arm-none-eabi-gcc") and importlib.util.find_spec("unicorn"))
NEEDS = "needs arm-none-eabi-gcc and unicorn"
TARGET = "-mcpu=cortex-m4 -mthumb -mfpu=fpv4-sp-d16 -mfloat-abi=hard"

_FLASH, _RAM, _ARGUMENTS, _STACK, _RETURN = 0x8000000, 0x20000000, 0x20400000, 0x20800000, 0x1000
_STACK_SIZE, _PAINT = 0x10000, b"\xa5"
_SCRIPT = f"""SECTIONS {{
    .text {_FLASH} : {{ *(.text*) *(.rodata*) }}
    .data {_RAM} : {{ *(.data*) }}
    .bss : {{ *(.bss*) *(COMMON) }}
    /DISCARD/ : {{ *(.ARM.exidx*) }}
}}"""


class Firmware:
    """The given C files, linked with only what `functions` need.

    No library is linked unless `libraries` names it, so a call of memcpy or of a routine for
    doubles fails to link. Doubles need "-lgcc" on this chip.

    Attributes:
        flash, ram: The bytes of code and data, and of static variables.
        symbols: The address of each linked symbol.
        instructions: How many the last call executed, with those that an IT block skipped.
        multiplications: How many of those multiplied or divided floats.
        stack: The most bytes of stack that any call has used so far.
    """

    def __init__(self, sources, functions, flags="-O2", libraries=""):
        import unicorn
        from unicorn import arm_const

        with tempfile.TemporaryDirectory() as folder:
            elf, script, image = (Path(folder, name) for name in ("elf", "script", "image"))
            script.write_text(_SCRIPT)
            options = f"{TARGET} {flags} -ffunction-sections -fdata-sections -nostdlib".split()
            roots = [f"-Wl,--require-defined={name}" for name in functions]
            link = [f"-T{script}", f"-Wl,--gc-sections,-e,{functions[0]}", *roots, "-o", elf]
            _tool("gcc", *options, *sources, *link, *libraries.split())
            text, data, zeros = map(int, _tool("size", elf).splitlines()[1].split()[:3])
            listed = [line.split() for line in _tool("nm", "--defined-only", elf).splitlines()]
            self._chip = chip = unicorn.Uc(
                unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB | unicorn.UC_MODE_MCLASS
            )
            chip.ctl_set_cpu_model(arm_const.UC_CPU_ARM_CORTEX_M4)
            chip.mem_map(_RETURN, 0x1000)
            chip.mem_map(_FLASH, (text // 0x1000 + 1) * 0x1000, unicorn.UC_PROT_READ | 4)
            chip.mem_map(_RAM, _STACK - _RAM, unicorn.UC_PROT_READ | unicorn.UC_PROT_WRITE)
            for section, address in ((".text", _FLASH), (".data", _RAM)):
                _tool("objcopy", "-O", "binary", "-j", section, elf, image)
                chip.mem_write(address, image.read_bytes())
        self.flash, self.ram = text + data, data + zeros
        self.symbols = {name: int(address, 16) for address, _, name in listed}
        self.instructions, self.multiplications, self._registers = 0, 0, arm_const
        chip.mem_write(_STACK - _STACK_SIZE, _PAINT * _STACK_SIZE)

        @cache
        def length(address, size):
            halves = np.frombuffer(chip.mem_read(address, size), "<u2")
            count = products = place = 0
            while place < len(halves):
                products += _multiplies(*halves[place : place + 2].tolist())
                # A Thumb instruction has two halves if its first five bits are 11101 or more.
                count, place = count + 1, place + 1 + int(halves[place] >= 0xE800)
            return count, products

        def count(_chip, address, size, _data):
            instructions, products = length(address, size)
            self.instructions += instructions
            self.multiplications += products

        chip.hook_add(unicorn.UC_HOOK_BLOCK, count, begin=_FLASH, end=_RAM)

    @property
    def stack(self):
        return len(self._chip.mem_read(_STACK - _STACK_SIZE, _STACK_SIZE).lstrip(_PAINT))

    def call(self, function, *arguments):
        """Call a function that returns an integer or nothing.

        A NumPy array is passed as a pointer, and takes what the function wrote to it. Other
        arguments are passed as a 32-bit int or a float.
        """
        chip, registers = self._chip, self._registers
        words, floats, arrays, free = [], [], [], _ARGUMENTS
        for argument in arguments:
            if isinstance(argument, np.ndarray):
                chip.mem_write(free, argument.tobytes())
                words.append(free)
                arrays.append((free, argument))
                free += -(-argument.nbytes // 8) * 8
            elif isinstance(argument, float | np.floating):
                floats.append(int(np.float32(argument).view(np.uint32)))
            else:
                words.append(int(argument) % 2**32)
        top = _STACK - 8 * ((len(words[4:]) + 1) // 2)
        if words[4:]:
            chip.mem_write(top, np.array(words[4:], "<u4").tobytes())
        for first, values in (("R0", words[:4]), ("S0", floats)):
            for k, value in enumerate(values):
                chip.reg_write(getattr(registers, f"UC_ARM_REG_{first}") + k, value)
        chip.reg_write(registers.UC_ARM_REG_SP, top)
        chip.reg_write(registers.UC_ARM_REG_LR, _RETURN | 1)
        self.instructions = self.multiplications = 0
        chip.emu_start(self.symbols[function] | 1, _RETURN)
        for address, array in arrays:
            if array.flags.writeable:
                written = chip.mem_read(address, array.nbytes)
                array[...] = np.frombuffer(written, array.dtype).reshape(array.shape)
        return int(np.uint32(chip.reg_read(registers.UC_ARM_REG_R0)).view(np.int32))

    def evaluate(self, function, thetas, variables, dtype=np.float32):
        """Return what function(theta, x) gives for each row: its result, x and its count."""
        x = np.full((len(thetas), variables), np.nan, dtype)
        pairs = zip(np.array(thetas, dtype), x, strict=True)
        results, counts = np.array([(self.call(function, *p), self.instructions) for p in pairs]).T
        return results, x, counts


def _multiplies(first, second=0):
    """Of the FPU's arithmetic, only sums and operations on one number have bits 4 and 5 set."""
    return first >> 8 == 0xEE and second & 0xF10 == 0xA00 and first & 0x30 != 0x30


def _tool(name, *arguments):
    return subprocess.check_output([f"arm-none-eabi-{name}", *arguments], text=True)
