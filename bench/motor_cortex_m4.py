"""Counts the instructions in a step of the exported motor observer, in float, on an emulated Cortex-M4.

    python bench/motor_cortex_m4.py

It needs arm-none-eabi-g++ with newlib, and the unicorn package. Instructions are not cycles: a division or a
square root takes 14.
"""

import subprocess
import tempfile
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import unicorn
from unicorn import arm_const

import recurva as rv

RATE, COUNTED = 10_000, 40
PHASES = {"searching": 100, "tracking": 900}  # the first sample that is counted
MOTOR = rv.motor.Motor(resistance=1.9, inductance=(0.003, 0.0045), flux=0.1, pole_pairs=4, inertia=0.0018)
FLAGS = "-std=c++17 -O2 -DNDEBUG -mcpu=cortex-m4 -mthumb -mfpu=fpv4-sp-d16 -mfloat-abi=hard -fno-exceptions"
FLAGS += " -Wno-psabi -ffunction-sections -nostartfiles -specs=nosys.specs -Wl,--gc-sections,-estep,-uinit"
TEXT, STACK, RETURN = 0x8000, 0xF0000, 0x100
SOURCE = """#include <new>
#include "drive.hpp"
using Filter = exported::drive::Filter<float>;
alignas(Filter) char memory[sizeof(Filter)];
extern "C" {
float io[5];
void init() { new (memory) Filter; }
void step() {
  Filter& filter = *std::launder(reinterpret_cast<Filter*>(memory));
  if (filter.step(io, io + 2) == recurva::Status::ok) io[4] = filter.estimate().angle;
}
}
"""


def build(method, folder):
    """The program's bytes, and the address of each symbol."""

    def tool(name, *arguments):
        return subprocess.check_output([f"arm-none-eabi-{name}", *map(str, arguments)], cwd=folder, text=True)

    rv.export(rv.motor.Observer(RATE, MOTOR, method), folder / "drive.hpp")
    (folder / "main.cpp").write_text(SOURCE)
    eigen = Path(find_spec("numpy").origin).parents[1] / "cmeel.prefix/include/eigen3"
    tool("g++", *FLAGS.split(), "-I", rv.get_include(), "-isystem", eigen, "main.cpp", "-o", "main")
    tool("objcopy", "-O", "binary", "main", "main.bin")
    symbols = (line.split() for line in tool("nm", "--defined-only", "main").splitlines())
    return (folder / "main.bin").read_bytes(), {name: int(address, 16) for address, _, name in symbols}


def count(program, symbols, drive):
    cpu = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB | unicorn.UC_MODE_MCLASS)
    cpu.ctl_set_cpu_model(arm_const.UC_CPU_ARM_CORTEX_M4)
    cpu.mem_map(0, 1 << 20)
    cpu.mem_write(TEXT, program)

    def call(name):
        cpu.reg_write(arm_const.UC_ARM_REG_SP, STACK)
        cpu.reg_write(arm_const.UC_ARM_REG_LR, RETURN | 1)
        cpu.emu_start(symbols[name] | 1, RETURN)

    def run(start, stop):
        cpu.ctl_flush_tb()  # translated code does not notice a hook that came or went
        for sample in np.hstack(drive[:2])[start:stop].astype("<f4"):
            cpu.mem_write(symbols["io"], sample.tobytes())
            call("step")
        return stop

    call("init")
    done, visited, counts = 0, [], {}
    for phase, start in PHASES.items():
        run(done, start)
        hook = cpu.hook_add(unicorn.UC_HOOK_CODE, lambda _, address, *__: visited.append(address))
        done = run(start, start + COUNTED)
        cpu.hook_del(hook)
        counts[phase] = len(visited) // COUNTED
        doubles = {
            address for name, address in symbols.items() if name.startswith(("__aeabi_d", "__aeabi_f2d"))
        }
        assert not doubles & set(visited), "the step uses double"
        visited.clear()
    (angle,) = np.frombuffer(cpu.mem_read(symbols["io"] + 16, 4), "<f4")
    assert abs(np.angle(np.exp(1j * (angle - drive.angle[done - 1])))) < 0.02, "the angle is wrong"
    return counts


if __name__ == "__main__":
    simulated = rv.motor.simulate(MOTOR, RATE, np.full(1000, 500), 0.5, max_current=10, noise=0.05, angle=2)
    for name in ("ekf", "ukf", "sslms"):
        with tempfile.TemporaryDirectory() as scratch:
            print(name, count(*build(name, Path(scratch)), simulated))
