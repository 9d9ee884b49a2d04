import csv
import resource
import threading

import numpy as np
import pytest

from aoi_adapters.monitoring import decision_log
from aoi_adapters.monitoring.decision_csv import HEADER, DecisionCsv
from aoi_adapters.monitoring.decision_log import DecisionFile, DecisionLog, Destination, UnwrittenError
from aoi_controller.decisions import Decisions, Reason

ROW = b"1,s1,2,3.0,0.5,0.25,,0.0,too_costly\n"


def decisions(slot, sensors=2):
    return Decisions(slot, np.arange(sensors), *np.ones((5, sensors)), np.full(sensors, Reason.TOO_COSTLY), [])


def test_ids_stay_text():
    ids = ["0012", 'a,"b', "=cmd()", "-1", "@x", "null", "],[", "温度", "\\"]
    rows = list(csv.reader(b"".join(DecisionCsv(ids).pieces([decisions(7, len(ids))])).decode().splitlines()))
    assert [row[1] for row in rows] == ["0012", 'a,"b', "'=cmd()", "'-1", "'@x", "null", "],[", "温度", "\\"]
    assert {len(row) for row in rows} == {9}


def test_the_two_files_stay_within_their_size_and_hold_the_newest_rows(tmp_path):
    rows = DecisionCsv(["a", "b"]).pieces([decisions(slot) for slot in range(1200)])
    DecisionFile(tmp_path / "new/log.csv", 10_000).append(written := b"".join(rows))
    newer, older = (path.read_bytes() for path in sorted((tmp_path / "new").iterdir()))
    assert 5000 < len(older + newer) <= 10_000
    assert (older[: len(HEADER)], newer[: len(HEADER)]) == (HEADER, HEADER)
    assert written.endswith(b"\n" + (older + newer).replace(HEADER, b""))
    assert written.count(b"\n") == 2400


@pytest.mark.parametrize(("left", "kept"), [(HEADER + ROW + ROW[:9], 1), (HEADER[:9], 0), (b"", 0)])
def test_it_goes_on_after_the_last_whole_row_that_a_crash_left(tmp_path, left, kept):
    (path := tmp_path / "log.csv").write_bytes(left)
    DecisionFile(path, 10_000).append(ROW)
    assert path.read_bytes() == HEADER + ROW * (kept + 1)


def test_a_write_that_is_cut_short_leaves_whole_rows_and_counts_the_rest(tmp_path):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(HEADER + ROW * 2) + 5, limits[1]))
    try:
        with pytest.raises(UnwrittenError) as raised:
            DecisionFile(tmp_path / "log.csv", 10_000).append(ROW * 5)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (raised.value.rows, (tmp_path / "log.csv").read_bytes()) == (3, HEADER + ROW * 2)


def test_a_file_that_is_no_decision_log_is_left_alone_and_the_rows_are_counted(tmp_path):
    (path := tmp_path / "cell.yaml").write_text("cell: c")
    log = DecisionLog((dropped := []).append)
    log.add(Destination(DecisionFile(path, 10_000), DecisionCsv(["a", "b"])), decisions(0))
    log.close()
    assert (dropped, path.read_text()) == ([2], "cell: c")


def test_a_disk_that_hangs_holds_up_no_slot_and_every_row_is_written_or_counted(tmp_path, monkeypatch):
    class HungFile(DecisionFile):
        def append(self, rows):
            answers.wait()
            super().append(rows)

    monkeypatch.setattr(decision_log, "_MAX_WAITING_ROWS", 10)
    answers, log = threading.Event(), DecisionLog((dropped := []).append)
    destination = Destination(HungFile(tmp_path / "log.csv", 10_000), DecisionCsv(["a", "b"]))
    for slot in range(50):
        log.add(destination, decisions(slot))
    answers.set()
    log.close()
    assert (sum(dropped), (tmp_path / "log.csv").read_text().count("too_costly")) == (90, 10)
