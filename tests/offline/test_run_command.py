import csv
import subprocess
import sys

import pytest

import retrigger
from retrigger.instrument.sky import separation_deg, unit_vector


def command(*arguments):
    line = [sys.executable, "-m", "retrigger", *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, check=False)


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def arcmin_between(row, ra, dec):
    found = unit_vector(float(row["ra"]), float(row["dec"]))
    return 60 * separation_deg(found, unit_vector(float(ra), float(dec)))


@pytest.fixture(scope="module")
def finished(simulated_pass):
    return retrigger.run(simulated_pass.folder)


def test_a_simulated_pass_gives_its_bursts(simulated_pass, finished, tmp_path):
    done = command("run", simulated_pass.folder, "--out", tmp_path / "run")
    assert (done.returncode, done.stderr) == (0, "")
    assert "simulated photons, decoded with the stand-in mask" in done.stdout
    found, truth = rows(tmp_path / "run/candidates.csv"), rows(simulated_pass.folder / "truth.csv")
    for row, burst in zip(found, sorted(truth, key=lambda b: float(b["tstart"])), strict=True):
        assert arcmin_between(row, burst["ra"], burst["dec"]) < 10
        assert float(row["tstart"]) < float(burst["tstop"]) and row["known_source"] == ""
    images = rows(tmp_path / "run/images.csv")
    assert list(images[0])[:7] == [
        "tstart",
        "tstop",
        "scale",
        "e_min",
        "e_max",
        "snr_max",
        "snr_std",
    ]
    assert len(images) == len(finished.images) == 4 * (10 + 9 + 4 + 1)
    assert retrigger.read_run(tmp_path / "run").candidates == finished.candidates


def test_real_photons_need_no_options(test_data, tmp_path):
    done = command("run", test_data / "isgri/isgri_events_200_800s.fits.gz", "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    found = rows(tmp_path / "candidates.csv")
    assert max(arcmin_between(row, 293.7320, 21.8967) for row in found) < 3
    best = max(found, key=lambda row: float(row["snr"]))
    assert float(best["snr"]) > 30 and best["utc"].startswith("2022-10-12T15:20:30")


def test_a_refusal_is_one_line_and_leaves_nothing(tmp_path):
    (tmp_path / "notes.fits").write_text("not FITS")
    done = command("run", tmp_path / "notes.fits", "--out", tmp_path / "run")
    assert done.returncode == 1 and done.stdout == ""
    assert len(done.stderr.splitlines()) == 1 and "notes.fits" in done.stderr
    assert not (tmp_path / "run").exists()


def test_help_loads_no_numerical_library():
    script = "import sys, retrigger.cli.main as m; m.main(); sys.exit('numpy' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0 and "telecommand" in done.stdout


def test_retuning_needs_no_photons_but_other_changes_do(finished, tmp_path):
    deaf = {"snr_thresholds": 500}
    strict = finished.parameters.replace(image_trigger=deaf, rate_trigger=deaf)
    finished.retune(strict).save(tmp_path)
    assert retrigger.read_run(tmp_path).candidates == [] != finished.candidates
    with pytest.raises(retrigger.RetriggerError, match="more than thresholds"):
        finished.retune(retrigger.load_parameters("paper-wavelet"))


@pytest.mark.parametrize("name", ["run.json", "results.npz"])
def test_a_damaged_run_folder_is_refused_by_name(finished, tmp_path, name):
    finished.save(tmp_path)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:200])
    with pytest.raises(retrigger.InputError, match=name):
        retrigger.read_run(tmp_path)
