"""Sweeps: what the columns mean, and that a kill loses and doubles no row."""

import csv
import json
import socket
import subprocess
import sys
import time

import numpy as np
import pytest

from tests.helpers import bracket, command


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "model.json").write_text(json.dumps(bracket()))
    return tmp_path


def arguments(folder):
    return [
        "sweep",
        str(folder / "model.json"),
        str(folder / "table.csv"),
        "--out",
        str(folder / "out.csv"),
    ]


def sweep(folder, table=None):
    if table is not None:
        (folder / "table.csv").write_bytes(table if isinstance(table, bytes) else table.encode())
    return command(*arguments(folder))


def results(folder):
    with (folder / "out.csv").open(newline="") as stream:
        return list(csv.DictReader(stream))


def factors(count):
    return "load_cases.1.factor\n" + "".join(f"{1 + row / count}\n" for row in range(count))


def assert_complete(folder, count):
    rows = results(folder)
    assert [int(row["row"]) for row in rows] == list(range(1, count + 1))
    np.testing.assert_allclose(
        [float(row["weight"]) for row in rows], 120 * (1 + np.arange(count) / count), rtol=1e-6
    )
    assert sorted(file.name for file in folder.iterdir()) == ["model.json", "out.csv", "table.csv"]


def test_columns_name_numbers_in_a_table_as_people_save_it(folder):
    table = (
        "Study 4;;\r\n\r\n ID ;Materials.Metal.Tension;groups.A-C.max;load_cases.1.factor;"
        "load_cases.1.forces.C.x;nodes.B[1];Remarks\r\n"
        "base;25;50;1;0;100;checked\r\n;;\r\n=half;12,5;50;0,5;100;100\r\ntall;25;50;1;0;200\r\n"
        "weak;25;1;1;0;100\r\nwrong;-1;50;1;0;100\r\n"
    )
    run, rows = sweep(folder, table.encode("utf-16")), results(folder)
    assert run.status == 0 and "5 rows: 3 converged" in run.out
    assert [row["id"] for row in rows] == ["base", "'=half", "tall", "weak", "wrong"]
    assert [row["status"] for row in rows[3:]] == ["infeasible", "not_finite"]
    np.testing.assert_allclose(
        [float(row["weight"]) for row in rows[:3]], [120, 1 + 80, 120], rtol=1e-6
    )
    assert float(rows[0]["sizes.A-C"]) == pytest.approx(4)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (
            "materials.metl.E\n1\n",
            "row 1: column 'materials.metl.E': the model has no 'metl'; did you mean 'metal'",
        ),
        ("materials.metal.E\n1\nsoft\n", "row 3: materials.metal.E: 'soft' is not a number"),
        ("materials.metal.E,nodes.C.x\n1,\n", "row 2: nodes.C.x is empty"),
        ("materials.metal.E,materials.metal.e\n1,2\n", "another column names the same number"),
        ("groups.A-C.material\n1\n", "does not name one number"),
        ("nodes.C.z\n1\n", "has no entry 'z'"),
        ("stiffness\n1\n", "no header names a number"),
        ("materials.metal.E\n", "has no rows"),
    ],
)
def test_a_bad_table_is_refused_before_any_solve(folder, table, message):
    run = sweep(folder, table)
    assert run.status == 2 and message in run.err and not (folder / "out.csv").exists()


def test_it_resumes_from_a_file_cut_at_any_byte(folder):
    sweep(folder, factors(9))
    whole = (folder / "out.csv").read_bytes()
    for length in [*range(0, len(whole), 29), len(whole) - 1, len(whole)]:
        (folder / "out.csv").write_bytes(whole[:length])
        assert sweep(folder).status == 0 and (folder / "out.csv").read_bytes() == whole
    assert_complete(folder, 9)


def test_it_refuses_the_results_of_anything_else(folder):
    sweep(folder, factors(3))
    before = (folder / "out.csv").read_bytes()
    assert "give another --out" in sweep(folder, factors(4)).err
    (folder / "model.json").write_text(json.dumps(bracket(max=99)))
    assert sweep(folder, factors(3)).status == 2 and (folder / "out.csv").read_bytes() == before
    (folder / "out.csv").write_text("my thesis")
    assert sweep(folder).status == 2 and (folder / "out.csv").read_text() == "my thesis"


def start_job(folder, processes):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    job = [
        sys.executable,
        "-m",
        "jrqp",
        *arguments(folder),
        "--coordinator",
        address,
        "--processes",
        str(processes),
    ]
    return [
        subprocess.Popen(
            [*job, "--process-id", str(rank)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        for rank in range(processes)
    ]


@pytest.mark.slow
@pytest.mark.parametrize("processes", [1, 2])
def test_a_killed_job_resumes(folder, processes):
    count = 12_000
    (folder / "table.csv").write_text(factors(count))
    written = folder / ("out.csv.part1-1" if processes > 1 else "out.csv")
    job = start_job(folder, processes)
    try:
        deadline = time.monotonic() + 150
        while not (written.exists() and written.stat().st_size) and time.monotonic() < deadline:
            time.sleep(0.01)
        job[-1].kill()
        time.sleep(1)  # the survivor goes on for a while
    finally:
        for process in job:
            process.kill()
            process.wait()
    assert 0 < written.read_bytes().count(b"\n") < count / processes
    job = start_job(folder, processes)
    try:
        assert [process.wait(150) for process in job] == [0] * processes
    finally:
        for process in job:
            process.kill()
    assert_complete(folder, count)


def test_sigterm_stops_a_sweep_after_whole_rows(folder):
    count, written = 12_000, folder / "out.csv"
    (folder / "table.csv").write_text(factors(count))
    (process,) = start_job(folder, 1)
    try:
        deadline = time.monotonic() + 150
        while not (written.exists() and written.stat().st_size) and time.monotonic() < deadline:
            time.sleep(0.01)
        process.terminate()
        assert process.wait(60) == 143
    finally:
        process.kill()
    rows = written.read_bytes()
    assert rows.endswith(b"\n") and 0 < rows.count(b"\n") < count
