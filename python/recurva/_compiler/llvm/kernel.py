"""The loops over samples around the generated routines. cpp/bindings/engine/generated.hpp calls them."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

from ..step.graph import Place, Value, operations
from ..step.kalman import Generator
from ..step.statements import Fail, Routine, When, Write, values_of
from ..step.steady import SETTLED, Steady
from .instructions import Function, kind, literal
from .machine import Code, Machine

# These three follow `Rows`, `StateSlot` and `WorkSlot` in generated.hpp.
_ARGUMENTS = ["count", "dt_step", "state", "work", "dt", "sensor", "y", "u", "mean", "cov", "variance"]
_ARGUMENTS += ["innovation", "innovation_variance", "nis", "rejected"]
_STATE = {"log_terms": 0, "factor": 1, "conditioning": 2, "fault": 3, "settled": 4, "P": 8}
_WORK = {"last_dt": 0, "with_cov": 1, "predictions": 2, "h": 3, "fields": 4}

_MOST_IN_REGISTERS = 48  # a larger belief stays in memory, rather than be copied to the stack and back
_LONGEST_SHORTCUT = 700  # operations; in a longer update, a second copy would save too small a share


class Kernel:
    """One function: it runs `count` rows on `state`, and keeps in `work` what does not change between them.

    Args:
        lanes: Series side by side. Every number then comes that many times, except the sensor.
        fields: How many numbers of the model the caller puts in `work`.
        longest: A longer step is split into equal predictions.
        most_predictions: A step that needs more is left to the caller.

    Attributes:
        state_size: The numbers in `state`, for one series.
        work_size: Those in `work`, once the function is written.
    """

    def __init__(
        self,
        generator: Generator,
        machine: Machine,
        *,
        lanes: int,
        fields: int,
        longest: float,
        most_predictions: int,
    ) -> None:
        self._generator, self._machine, self._lanes = generator, machine, lanes
        self._longest, self._most_predictions = longest, most_predictions
        equations = generator.equations
        n, d, m = equations.space.size, equations.space.dimension, equations.channels
        self._row_sizes = {"y": m, "u": len(equations.u), "mean": n, "cov": d * d, "variance": d, "nis": 1}
        self._row_sizes |= dict.fromkeys(("innovation", "innovation_variance", "rejected"), m)
        self._state = _STATE | {"x": _STATE["P"] + generator.blocks[-1].end}
        self.positions = self._state | {"fields": _WORK["fields"]}
        self.state_size, self.work_size = self._state["x"] + n, _WORK["fields"] + fields
        self._is_small = (
            n + sum(len(block.writes("P", block.read("P"))) for block in generator.blocks)
            <= _MOST_IN_REGISTERS
        )
        self._variables: dict[Place, str] = {}
        self._ahead: dict[Value, int] = {}
        self._code = Function(machine, lanes, self._address, self._in_register)
        self._code.is_wide = not self._is_small or max(len(block.rows) for block in generator.blocks) > 8
        self._code.ahead = self._waiting_place

    def forward(self, steady: Steady | None) -> Code:
        """Predicts and updates, from the first row to the last."""
        generator, code = self._generator, self._code
        if steady:
            for array, size in (("gain", steady.size), ("last_P", generator.blocks[-1].end)):
                self._state[array] = self.state_size + -self.state_size % self._machine.width
                self.state_size = self._state[array] + size

        def step() -> None:
            code.run(steady.remember if steady else ())
            self._predictions()
            self._updates(0, steady)

        def row() -> None:
            if steady:
                code.run(steady.attempt)
                code.branch(
                    code.emit(f"fcmp oeq double {code.load(self._address(SETTLED))}, 0.0"), step, rare=False
                )
            else:
                step()
            code.run(generator.store("mean"))
            for name in ("cov", "variance"):
                self._if_given(name, partial(code.run, generator.store(name)))

        return self._function(row, "%done", "")

    def backward(self) -> Code:
        """Smooths `mean` and `cov` in place, from the last row to the first. Row t of u and dt must hold the
        step that follows row t."""
        generator, code, graph = self._generator, self._code, self._generator.equations.graph
        self._state["later_x"], self._state["later_P"] = self._state.pop("x"), self._state.pop("P")
        self._most_predictions = 1
        with_cov = graph.read(Place("with_cov"), fixed=True) > 0

        def step_back() -> None:
            code.run(generator.recall())
            code.run(generator.smooth(with_cov))

        def row() -> None:
            count = code.emit(f"load i64, ptr {self._address(Place('predictions'))}")
            code.branch(code.emit(f"icmp ne i64 {count}, 0"), step_back, rare=False)
            code.run(generator.store("mean", "later_"))
            code.run([When(with_cov, generator.store("cov", "later_"), rare=False)])
            self._if_given("variance", partial(code.run, generator.store("variance", "later_")))

        return self._function(row, "%left", "later_")

    def _function(self, row: Callable[[], None], index: str, belief: str) -> Code:
        code, lines, lanes = self._code, self._code.lines, self._lanes
        lines += ["br label %row", "row:", "%done = phi i64 [0, %start], [%next, %last]"]
        lines += ["%next = add i64 %done, 1", "%left = sub i64 %count, %next", f"%t = add i64 {index}, 0"]
        dt, last_dt = (code.load(self._address(Place(name)), lanes) for name in ("dt", "last_dt"))
        changed = code.any(code.emit(f"fcmp une {kind(lanes)} {dt}, {last_dt}"), lanes)
        lines += [f"br i1 {changed}, label %prepare, label %ready, !prof !1", "ready:"]
        row()
        lines += ["br label %last", "last:", "%more = icmp slt i64 %next, %count"]
        lines += ["br i1 %more, label %row, label %finish, !prof !2", "prepare:"]
        self._prepare()
        lines += ["br label %ready", "finish:"]
        code.run([Fail(~self._generator.equations.graph.finite(self._generator.checksum(belief)), "")])
        self._finish()

        body, code.lines = code.lines, ["start:"]
        self._start()
        text = ["define void @rows(ptr %arguments) #0 {", *code.lines, *body, "}", *sorted(code.declarations)]
        for k, (taken, not_taken) in enumerate([(9, 1), (1, 500), (500, 1)]):
            text.append(f'!{k} = !{{!"branch_weights", i32 {taken}, i32 {not_taken}}}')
        return self._machine.compile("\n".join(text), "rows")

    def _start(self) -> None:
        code = self._code
        for k, name in enumerate(_ARGUMENTS):
            member = code.emit(f"getelementptr i64, ptr %arguments, i64 {k}")
            code.lines.append(f"%{name} = load {'i64' if k < 2 else 'ptr'}, ptr {member}")
        code.lines += code.copies
        for width, name in code.faults.items():
            tests = kind(width, "i1")
            code.lines += [f"{name} = alloca {tests}", f"store {tests} zeroinitializer, ptr {name}"]
        for place, name in self._variables.items():
            width = place.size * self._lanes
            code.lines.append(f"{name} = alloca {kind(width)}")
            if place.array in self._state:
                code.store(code.load(self._in_state(place), width), name, width)

    def _finish(self) -> None:
        code, lanes = self._code, self._lanes
        for place, name in self._variables.items():
            if place.array in self._state:
                code.store(code.load(name, place.size * lanes), self._in_state(place), place.size * lanes)
        tests, failed = kind(lanes, "i1"), "zeroinitializer"
        for width, name in code.faults.items():
            test = code.emit(f"load {kind(width, 'i1')}, ptr {name}")
            test = test if width == lanes else code.splat(code.any(test, width), lanes, "i1")
            failed = code.emit(f"or {tests} {failed}, {test}")
        code.store(
            code.emit(f"uitofp {tests} {failed} to {kind(lanes)}"), self._in_state(Place("fault")), lanes
        )
        # A fault in preparing must be found again by the next call.
        forget = partial(code.store, literal(math.nan), self._address(Place("last_dt")))
        code.branch(code.any(failed, lanes), forget, rare=True)
        code.lines.append("ret void")

    def _prepare(self) -> None:
        """Computes what depends on the model's numbers and the time step alone.

        The first lane sets the number of predictions, and a lane that needs another number fails.
        """
        code, lanes, graph = self._code, self._lanes, self._generator.equations.graph
        code.ahead, dt, count = None, graph.read(Place("dt")), graph.one
        if math.isfinite(self._longest):  # as FunctionModel::predictions_in
            count = -graph.apply("floor", 1e-4 - dt * ((1 - 2.0**-49) / self._longest))
            count = graph.select(count > 1, count, 1.0)
        refused, wanted = count > self._most_predictions, graph.select(dt > 0, count, 0.0)
        code.run(
            [Fail(refused, ""), Write({Place("h"): graph.apply("divide", dt, count), Place("last_dt"): dt})]
        )
        (each,) = code.compute([graph.select(refused, 0.0, wanted)])
        first = each if lanes == 1 else code.emit(f"extractelement {kind(lanes)} {each}, i32 0")
        code.fail(code.emit(f"fcmp une {kind(lanes)} {each}, {code.splat(first, lanes)}"), lanes)
        whole = code.emit(f"fptosi double {first} to i64")
        code.lines.append(f"store i64 {whole}, ptr {self._address(Place('predictions'))}")
        for (value, position), name in zip(self._ahead.items(), code.compute(list(self._ahead)), strict=True):
            code.store(name, self._offset("%work", position), value.width * lanes)

    def _predictions(self) -> None:
        code, generator = self._code, self._generator
        routine: Routine = [
            Fail(~generator.equations.graph.finite(generator.forgotten()), ""),
            *generator.predict(),
        ]
        count = code.emit(f"load i64, ptr {self._address(Place('predictions'))}")
        first, again, last, after = (code.label() for _ in range(4))
        code.lines += [f"br label %{first}", f"{first}:"]
        code.lines += [
            f"br i1 {code.emit(f'icmp eq i64 {count}, 0')}, label %{after}, label %{again}, !prof !1"
        ]
        code.lines += [f"{again}:", f"%waiting = phi i64 [{count}, %{first}], [%fewer, %{last}]"]
        code.run(routine)
        code.lines += [f"br label %{last}", f"{last}:", "%fewer = sub i64 %waiting, 1"]
        more = code.emit("icmp ne i64 %fewer, 0") if math.isfinite(self._longest) else "false"
        code.lines += [f"br i1 {more}, label %{again}, label %{after}, !prof !1", f"{after}:"]

    def _updates(self, sensor: int, steady: Steady | None) -> None:
        code, generator = self._code, self._generator
        routine = generator.update(sensor)
        if steady or operations(values_of(routine, usual=True)) <= _LONGEST_SHORTCUT:
            routine = generator.update(sensor, steady.settle if steady else ())
        if sensor + 1 == len(generator.equations.sensors):
            return code.run(routine)
        chosen = code.load(code.emit("getelementptr double, ptr %sensor, i64 %t"))
        test = code.emit(f"fcmp oeq double {chosen}, {literal(sensor)}")
        code.branch(test, partial(code.run, routine), partial(self._updates, sensor + 1, None), rare=False)

    def _if_given(self, array: str, body: Callable[[], None]) -> None:
        self._code.branch(self._code.emit(f"icmp ne ptr %{array}, null"), body, rare=False)

    def _address(self, place: Place) -> str:
        if place.array in _WORK:
            return self._offset("%work", _WORK[place.array] + place.start)
        if place.array == "dt":
            row = self._code.emit("mul i64 %t, %dt_step")
            return self._code.emit(f"getelementptr [{self._lanes} x double], ptr %dt, i64 {row}")
        if place.array in self._row_sizes:
            size = self._row_sizes[place.array] * self._lanes
            row = self._code.emit(f"getelementptr [{size} x double], ptr %{place.array}, i64 %t")
            return self._offset(row, place.start)
        if not self._in_register(place):
            return self._in_state(place)
        return self._variables.setdefault(place, f"%{place.array}.{place.start}")

    def _in_register(self, place: Place) -> bool:
        if place.array in self._state and place.array not in ("gain", "last_P"):
            return self._is_small or place.array in ("log_terms", "factor", "settled")
        return place.array in ("x", "P")

    def _in_state(self, place: Place) -> str:
        return self._offset("%state", self._state[place.array] + place.start)

    def _waiting_place(self, value: Value) -> str:
        if value not in self._ahead:
            self._ahead[value] = self.work_size + -self.work_size % value.width
            self.work_size = self._ahead[value] + value.width
        return self._offset("%work", self._ahead[value])

    def _offset(self, pointer: str, position: int) -> str:
        return self._code.emit(f"getelementptr double, ptr {pointer}, i64 {position * self._lanes}")
