import json
import os
import sys

from aoi_adapters import logs
from aoi_adapters.logs import Throttle


def test_a_throttle_lets_each_kind_through_once_in_a_while():
    times = iter([0, 1, 2, 61, 61])
    throttle = Throttle(60, lambda: next(times))
    assert [throttle.allows(kind) for kind in "aabab"] == [True, False, True, True, False]


def test_a_throttles_work_does_not_grow_with_its_kinds():
    hashes = 0

    class Kind(str):
        def __hash__(self):
            nonlocal hashes
            hashes += 1
            return super().__hash__()

    throttle = Throttle(60, lambda: 0)
    for number in range(1000):
        throttle.allows(Kind(number))
    assert hashes < 10 * 1000


def test_a_log_that_nobody_reads_holds_up_nothing_and_says_what_it_dropped(monkeypatch):
    reader, writer = os.pipe()
    with os.fdopen(reader) as unread, os.fdopen(writer, "w") as stderr:
        monkeypatch.setattr(sys, "stderr", stderr)
        with logs.never_blocking():
            for number in range(3000):
                logs.log.info("x" * 100, number=number)
            lines = []
            while "lines" not in (line := json.loads(unread.readline())):
                lines.append(line)
            logs.log.info("the end")
            while "number" in (late := json.loads(unread.readline())):
                lines.append(late)
        monkeypatch.undo()
        logs.configure()
    assert len(lines) + line["lines"] == 3000
