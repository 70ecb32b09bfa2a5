"""Records branches, by calling a function once for each way through it.

Python asks a placeholder for its truth at every `if`, `while`, `and`, `or` and `not`. The tape answers yes,
calls the function again to answer no, and merges the results by `select`. Decisions in a row multiply the
paths. So a helper without side effects is explored on its own, and its caller sees one merged result.
"""

from __future__ import annotations

import math
import numbers
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from types import CodeType
from typing import Any, NamedTuple, NoReturn, TypeAlias

from ..program import COMPARISONS, MAX_OPERATIONS
from . import frames, loops, refusal
from .facts import Facts
from .merging import Merger, UnmergeableError, is_fresh
from .placeholder import Placeholder, Tape
from .snapshot import Snapshot

MAX_PATHS = 4096
MAX_DEPTH = 256  # open decisions along one path
_MAX_QUESTIONS = 10_000  # along one path, with those whose answer is implied
_INDEX_DEPTH = 150  # operations that are looked through for the range of an index
_MAX_RUNS = 16 * MAX_PATHS  # of the function and all its helpers
_NOT_IN_TABLE = ("out of range", "out of bounds", "not in list")

_Site: TypeAlias = tuple[CodeType, int]
_Merge: TypeAlias = Callable[[Merger, Any, Any], Any]


class _Outcome(NamedTuple):
    """What the paths below a decision give."""

    fails: int  # a node: 1 where the function raises an exception
    value: Any = None
    error: Exception | None = None


@dataclass
class _Fork:
    comparison: int
    table: _Site | None  # for a fork that counts along a table of unknown length
    yes: _Outcome | None = None  # None while that side is being explored


@dataclass
class _Path:
    facts: Facts
    forks: list[_Fork] = field(default_factory=list)
    depth: int = 0
    position: int = 0
    questions: int = 0
    turn: tuple[loops.Turn, bool] | None = None
    helpers: list[CodeType] = field(default_factory=list)  # entered, and not explored on their own


class _RestartError(Exception):
    """A helper turned out to need another treatment."""


class BranchingTape(Tape):
    """A tape that answers the function's questions. `snapshot` takes one of the sandbox and further roots."""

    def __init__(self, snapshot: Callable[[Iterable[Any]], Snapshot]) -> None:
        super().__init__(limit=10 * MAX_OPERATIONS)  # most of the paths' nodes go in merging
        self._snapshot = snapshot
        self._path = _Path(Facts(self))
        self._runs = 0
        self._on_its_own: dict[CodeType, bool] = {}  # for the helpers in which a decision was met
        self._must_restart = False
        self._last_place = ""

    def outputs(self, call: Callable[[], list[int]]) -> list[int]:
        """The nodes that the function returns, over all its paths. They are NaN where it raises."""
        while True:
            self._runs, self._must_restart = 0, False
            try:
                fails, nodes, _ = self._explore(call, _merge_outputs)
            except _RestartError:
                continue
            return [self.apply("select", fails, self.constant(math.nan), node) for node in nodes]

    def run(self, call: Callable[[], Any]) -> Any:
        try:
            result = super().run(call)
        except Exception:
            if not self._must_restart:
                raise
        if self._must_restart:  # even if the function caught the exception
            self.refusal = None
            raise _RestartError
        return result

    def call_helper(self, code: CodeType, call: Callable[[], Any], arguments: Iterable[Any]) -> Any:
        """What one of the user's functions returns, merged over its own paths if that changes nothing."""
        if not self._on_its_own.get(code):
            helpers = self._path.helpers
            helpers.append(code)
            try:
                return call()
            finally:
                helpers.pop()
        before = self._snapshot(arguments)

        def checked() -> Any:
            result = None
            try:
                return (result := call())
            except Exception:
                if frames.may_catch():  # the caller's handler belongs to this path alone
                    self._restart(code, on_its_own=False)
                raise
            finally:
                has_effects = before.has_iterator or before.has_changed()
                if self._path.forks and (has_effects or not is_fresh(result, before.owners)):
                    self._restart(code, on_its_own=False)

        try:
            fails, value, error = self._explore(checked, Merger.values)
        except UnmergeableError:
            self._restart(code, on_its_own=False)
        if error and self._truth(fails):
            raise error
        return value

    def decide(self, condition: Placeholder) -> bool:
        return self._truth(self.node(condition), may_loop=True)

    def index(self, value: Placeholder, *, as_key: bool = False) -> int:
        """A whole number, by one path for each value that it can have."""
        facts, node = self._path.facts, self.node(value)
        low, high, is_whole = facts.range(node, _INDEX_DEPTH)
        if not is_whole or (as_key and high - low > MAX_PATHS):
            self.refuse(refusal.INDEX)
        base, offset = self.split_offset(node)  # so that table[i + 1] settles table[i]

        def at_most(bound: float, table: _Site | None = None) -> bool:
            return self._ask(self.apply("less_equal", base, self.constant(bound - offset)), table)

        while high - low > MAX_PATHS:  # count outward from zero, until the table ends
            frame = next(refusal.users_frames(), None)
            table = (frame.f_code, frame.f_lasti) if frame else None
            if low < 0 <= high:
                low, high = (low, -1.0) if at_most(-1.0) else (0.0, high)
            elif low >= 0:
                low, high = (low, low) if at_most(low, table) else (low + 1, high)
            else:
                is_last = self._ask(self.apply("less_equal", self.constant(high - offset), base), table)
                low, high = (high, high) if is_last else (low, high - 1)
        while low < high:
            middle = (low + high) // 2
            low, high = (low, middle) if at_most(middle) else (middle + 1, high)
        return int(low) if math.isfinite(low) else 0

    def before_division(self) -> None:
        if frames.may_catch(division=True):
            self.refuse(refusal.CAUGHT)

    def _explore(self, call: Callable[[], Any], merge: _Merge) -> _Outcome:
        """Depth first. Each run repeats the answers in `forks`, and says yes to whatever is new."""
        outer = self._path
        forks: list[_Fork] = []
        try:
            for _ in range(MAX_PATHS):
                self._path = _Path(Facts(self, outer.facts), forks, outer.depth + outer.position)
                outcome = self._follow(call)
                while forks and (yes := forks[-1].yes):
                    outcome = self._merged(Merger(self, forks.pop().comparison), merge, yes, outcome)
                if not forks:
                    if outcome.error and self.value(outcome.fails):
                        raise outcome.error
                    return outcome
                forks[-1].yes = outcome
                if self._runs > _MAX_RUNS:
                    break
        finally:
            self._path = outer
        self.refusal = refusal.LimitRefusal(refusal.too_many_paths(MAX_PATHS), self._last_place)
        raise self.refusal

    def _follow(self, call: Callable[[], Any]) -> _Outcome:
        path = self._path
        self._runs += 1
        handled = sys.exc_info()[1]
        try:
            outcome = _Outcome(self.constant(0.0), self.run(call))
        except Exception as error:
            if not _fails_on_numbers_too(error, handled):
                raise
            outcome = _Outcome(self.constant(1.0), error=error)
        if path.position < len(path.forks):
            self.refuse(refusal.RANDOM)
        if isinstance(outcome.error, IndexError) and path.forks and path.forks[-1].yes is None:
            steps = refusal.users_steps(outcome.error)
            if steps and path.forks[-1].table == (steps[-1].tb_frame.f_code, steps[-1].tb_lasti):
                path.forks.pop()  # the table has ended, so all further indices fail alike
        return outcome

    def _merged(self, merger: Merger, merge: _Merge, yes: _Outcome, no: _Outcome) -> _Outcome:
        if self.value(yes.fails) or self.value(no.fails):
            value = no.value if self.value(yes.fails) else yes.value
        else:
            value = merge(merger, yes.value, no.value)
        return _Outcome(merger.nodes(yes.fails, no.fails), value, yes.error or no.error)

    def _truth(self, node: int, *, may_loop: bool = False) -> bool:
        if (value := self.value(node)) is not None:
            return bool(value)
        name, *arguments = self[node]
        if name == "equal" and self.value(arguments[1]) == 0 and self[arguments[0]][0] in COMPARISONS:
            return not self._truth(arguments[0], may_loop=may_loop)
        if name not in COMPARISONS:
            return not self._ask(self.apply("equal", node, self.constant(0.0)))
        path, frame = self._path, next(refusal.users_frames(), None)
        if not (may_loop and frame and frames.is_in_while(frame)):
            return self._ask(node)
        turn = loops.Turn(frame, frame.f_lasti, node, self._snapshot([dict(frame.f_locals)]))
        if path.turn and loops.finish(*path.turn, turn, path.facts):
            stayed, path.turn = path.turn[1], None
            return not stayed
        answer = self._ask(node)
        path.turn = turn, answer
        return answer

    def _ask(self, comparison: int, table: _Site | None = None) -> bool:
        path = self._path
        path.turn = None
        path.questions += 1
        if path.questions > _MAX_QUESTIONS or path.depth + path.position > MAX_DEPTH:
            self.refuse(refusal.endless(MAX_DEPTH))
        if (answer := path.facts.answer(comparison)) is not None:
            return answer
        if path.position == len(path.forks):
            for code in reversed(path.helpers):
                if code not in self._on_its_own:
                    self._restart(code, on_its_own=True)
            path.forks.append(_Fork(comparison, table))
            self._last_place = refusal.current_place()
        fork = path.forks[path.position]
        if fork.comparison != comparison:
            self.refuse(refusal.RANDOM)
        path.position += 1
        path.facts.learn(comparison, fork.yes is None)
        return fork.yes is None

    def _restart(self, code: CodeType, *, on_its_own: bool) -> NoReturn:
        if not self._must_restart:
            self._on_its_own[code], self._must_restart = on_its_own, True
        raise _RestartError


def _merge_outputs(merger: Merger, yes: list[int], no: list[int]) -> list[int]:
    if len(yes) != len(no):
        raise refusal.Refusal(refusal.SIZE)
    return list(map(merger.nodes, yes, no))


def _fails_on_numbers_too(error: BaseException, handled: BaseException | None) -> bool:
    """Whether a path ends as it may be meant to, or as one does that no number takes.

    Anything else is a mistake in the function, or the recorder's doing, and is reported at once.
    `handled` is the exception that was being handled before the call, if any.
    """
    if isinstance(error, refusal.Refusal | refusal.MistakeError | _RestartError):
        return False
    if isinstance(error, TypeError | refusal.BadResultError):
        return "None" in str(error)  # from a missing `else`
    if frames.is_deliberate(error):
        return error.__context__ in (None, handled) or _fails_on_numbers_too(error.__context__, handled)
    if isinstance(error, KeyError):
        return any(isinstance(key, numbers.Real) for key in error.args)
    if isinstance(error, IndexError | ValueError) and any(words in str(error) for words in _NOT_IN_TABLE):
        return True
    return isinstance(error, ArithmeticError | StopIteration | UnboundLocalError | refusal.DomainError)
