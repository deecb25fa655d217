"""Public recordings; docs/benchmarks.md credits them. These skip where the files are absent."""

import shutil

import pytest

from fce_dpc_ros.replay.info import describe
from support.bags import refusal, replay


@pytest.mark.parametrize(
    "name, counts",
    [
        ("neato_obstacle", {"/cmd_vel": 88, "/odom": 166}),
        ("ros1_neato_test_drive.bag", {"/cmd_vel": 15, "/odom": 87}),
        ("sqlite3_split_no_metadata", {"/chatter": 3177}),
        ("sqlite3_talker", 20),
        ("mcap_split", 6074),
        ("mcap_v8_service_events", 10),
        ("zstd_file", 775),
        ("sqlite3_empty", 0),
    ],
)
def test_every_bag_opens_with_the_right_counts(recordings, tmp_path, name, counts):
    source = recordings / "bags" / name
    description = describe(shutil.copytree(source, tmp_path / name) if source.is_dir() else source)
    found = {topic: entry["count"] for topic, entry in description["topics"].items()}
    assert (
        sum(found.values()) == counts
        if isinstance(counts, int)
        else counts.items() <= found.items()
    )
    assert description["warnings"] == []


@pytest.mark.parametrize(
    "name, options, samples, persistence, best_rls",
    [
        ("daisy_dryer.dat", "--input 1 --output 2 --period 0.08", 1000, 0.2012, 0.0353),
        ("daisy_ballbeam.dat", "--input 1 --output 2 --period 0.1", 1000, 0.00483, 0.00140),
        (
            "tclab_2x2_steps_1s.txt",
            "--input 2 --input 3 --output 4 --output 5",
            599,
            0.1156,
            0.0778,
        ),
        ("emps_5ms.csv", "--input u_in --output v_est", 4968, 0.0164, 0.000783),
    ],
)
def test_real_logs_are_predicted_about_as_well_as_by_the_best_rls(
    recordings, tmp_path, name, options, samples, persistence, best_rls
):
    summary = replay(recordings / "logs" / name, tmp_path, *options.split())
    print(name, {key: summary[key][0] for key in ("one_step_rmse", "band_95_holds")})
    assert summary["samples"] == samples
    assert summary["persistence_rmse"][0] == pytest.approx(persistence, rel=0.01)
    assert summary["one_step_rmse"][0] < 1.1 * best_rls


@pytest.mark.parametrize(
    "name, trusted", [("neato_obstacle", True), ("ros1_neato_test_drive.bag", False)]
)
def test_real_robots_are_replayed(recordings, tmp_path, name, trusted):
    selection = ["--input", "/cmd_vel:angular.z", "--output", "/odom:twist.twist.angular.z"]
    summary = replay(recordings / "bags" / name, tmp_path, *selection)
    assert summary["trustworthy"] is trusted and "short" in summary["verdict"]


def test_every_loggers_table_gives_the_clean_ones_result(recordings, tmp_path, capsys):
    tables, names = recordings / "tables", ("--input", "u", "--output", "y")
    clean = replay(tables / "clean.csv", tmp_path, *names)["one_step_rmse"][0]
    assert "--time-unit" in refusal(
        capsys, tables / "micros_since_boot.csv", tmp_path / "a", *names
    )
    assert replay(tables / "two_devices.csv", tmp_path, *names)["cause"] == "mixed sources"
    options = {"micros_since_boot": ["--time-unit", "us"], "two_devices": ["--source", "id=1"]}
    for table in tables.iterdir():
        summary = replay(table, tmp_path, *names, *options.get(table.stem, ()))
        period = 1e-5 if table.stem == "fast" else 0.02
        assert summary["period"] == pytest.approx(period, rel=1e-3), table
        assert summary["one_step_rmse"][0] == pytest.approx(clean, rel=0.25), table
        assert summary["trustworthy"] is (table.stem != "fast"), table
