"""`recurva fmri`, `recurva reproduce fmri` and the demo."""

import json

import numpy as np
import pandas as pd
import pytest

from fmri_oracle import mixed_events, solve
from recurva import cli
from recurva.cli import _fmri

nibabel = pytest.importorskip("nibabel")

TIMES = np.arange(120) * 2.0
EVENTS = mixed_events(240, np.random.default_rng(0), kinds=("=go", "../stop"))
CLEAN = solve(EVENTS, TIMES, epsilon={"=go": 0.5, "../stop": 0.2})[0]
AFFINE = np.diag([-3.0, 3.0, 4.0, 1.0])
RUN = "sub-1_task-a_bold.nii.gz"


def scanner_units(*shape):
    return 800 * (1 + (CLEAN + np.random.default_rng(0).normal(0, 0.1, (*shape, len(CLEAN)))) / 100)


def save(path, voxels, tr=2.0, unit="sec", affine=AFFINE):
    image = nibabel.Nifti1Image(voxels.astype(np.float32), affine)
    if voxels.ndim == 4:
        image.header.set_zooms((3, 3, 4, tr))
        image.header.set_xyzt_units("mm", unit)
    image.to_filename(path)


def load(ending):
    return nibabel.load(f"sub-1_task-a-balloon_{ending}.nii.gz")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs the command in a folder with an events file; gives the JSON (or the status) and standard error."""
    monkeypatch.chdir(tmp_path)
    EVENTS.to_csv("task-a_events.tsv", sep="\t", index=False)

    def command(*args, draw=False):
        with monkeypatch.context() as patch:
            if not draw:
                patch.setattr(_fmri, "drawn", lambda *_: b"")
            status = cli.main(["fmri", *map(str, args), "--json"])
        out, err = capsys.readouterr()
        return status or json.loads(out), err

    return command


def test_images_give_maps_in_their_space_with_bad_voxels_flagged(run, tmp_path):
    voxels = scanner_units(3, 2, 2)
    voxels[0, 0, 0], voxels[1, 0, 0], voxels[2, 0, 0, 5], voxels[0, 1, 0] = (
        800,
        0,
        np.nan,
        voxels[0, 1, 0] / 500,
    )
    save(RUN, voxels, 2000, "msec")
    result, err = run(RUN, draw=True)
    assert not err and result["tr_s"] == 2 and result["converted"]
    assert result["voxels"] == {"ok": 8, "unsettled": 0, "flat": 1, "empty": 2, "non-finite": 1, "failed": 0}
    legend = json.loads((tmp_path / "sub-1_task-a-balloon_maps.json").read_text())
    assert legend["status_codes"][str(int(load("status").dataobj[0, 0, 0]))] == "flat"
    for name, truth in (("epsilon_=go", 0.5), ("epsilon_../stop", 0.2)):
        image = load(legend["parameters"][name])
        assert np.array_equal(image.affine, AFFINE) and np.isnan(image.get_fdata()[:, 0, 0]).all()
        assert np.median(image.get_fdata()[..., 1]) == pytest.approx(truth, rel=0.15)
    assert (tmp_path / "sub-1_task-a-balloon.png").stat().st_size > 10_000


def test_the_sidecar_wins_over_the_header_and_a_coarser_mask_is_resampled(run, tmp_path):
    save(RUN, scanner_units(4, 2, 2), tr=1.0)
    (tmp_path / "task-a_bold.json").write_text('{"RepetitionTime": 2}')
    coarse = AFFINE @ nibabel.affines.from_matvec(np.diag([3.0, 1, 1]))
    save("mask.nii", np.stack([np.ones((2, 2)), np.zeros((2, 2))]), affine=coarse)
    result, err = run(RUN, "--mask", "mask.nii")
    assert "2 s in task-a_bold.json but 1 s in the header" in err and "resampled" in err
    assert result["tr_s"] == 2 and result["voxels"]["ok"] == 8
    assert (load("r2").get_fdata()[:2] > 0.95).all() and not load("r2").get_fdata()[2:].any()


def test_a_table_as_a_spreadsheet_saves_it_gives_the_clean_result(run, tmp_path):
    table = pd.DataFrame({"time": TIMES, "=V1": scanner_units(), "flat": 500.0}).round(3)
    table.loc[9, "=V1"] = np.nan
    table.to_csv("clean.csv", index=False)
    table.to_csv("odd.csv", sep=";", decimal=",", encoding="utf-16", na_rep="n/a", lineterminator="\r\n")
    clean, odd = (run(name, "--events-file", "task-a_events.tsv")[0] for name in ("clean.csv", "odd.csv"))
    assert clean["regions"] == odd["regions"] and odd["tr_s"] == 2
    assert [region["status"] for region in odd["regions"]] == ["ok", "flat"]
    assert odd["regions"][0]["epsilon_=go"] == pytest.approx(0.5, rel=0.2)
    assert pd.read_csv("odd-balloon.csv").region[0] == "'=V1"
    courses = pd.read_csv("odd-balloon-states.csv")
    assert courses.flow.max() > 2 and courses.time_s[: len(TIMES)].tolist() == pytest.approx(TIMES)


def test_confounds_default_to_head_motion(run):
    names = [f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz"]
    motion = pd.DataFrame(np.random.default_rng(1).normal(size=(120, 6)), columns=names)
    motion.assign(global_signal=CLEAN).to_csv("confounds.tsv", sep="\t", index=False)
    pd.DataFrame({"V1": CLEAN + motion.rot_z}).to_csv("task-a.csv", index=False)
    assert run("task-a.csv", "--tr", 2, "--confounds", "confounds.tsv")[0]["regions"][0]["r2"] > 0.99


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["absent.nii", "--tr", 2], "absent.nii: No such file"),
        (["task-a_cut.nii.gz"], "task-a_cut.nii.gz is not a whole NIfTI image"),
        (["volume.nii"], "a run must be 4-D"),
        (["untimed.nii"], "give --tr"),
        (["task-b.nii", "--pool"], "found no events.tsv"),
        ([RUN, "task-b.nii", "--tr", 2, "--events-file", "a", "--deconvolve"], "either --events-file"),
        ([RUN, "--v0", 2], "V0 is 2.0, but"),
        ([RUN, "task-b.nii"], "TR is 2 s for"),
        ([RUN, RUN], "given twice"),
        ([RUN, "--mask", "volume.nii"], "holds no voxel"),
        ([RUN, "--confounds", "task-a_events.tsv"], "has 120 scans"),
        ([RUN, "--delay", "soon"], "--delay is 'soon'"),
        ([RUN, "--events-file", "bad.tsv"], "bad.tsv, line 3: duration is -1"),
        (["task-a.csv", "--tr", 2, "--bold-unit", "raw"], "removed already"),
        (["task-a.csv", "--tr", 2, "--out", "task-a.csv"], "is an input"),
    ],
)
def test_a_mistake_is_one_line_and_writes_nothing(run, tmp_path, args, message):
    save(RUN, scanner_units(2, 2, 2))
    save("volume.nii", np.zeros((2, 2, 2)))
    save("untimed.nii", scanner_units(2, 2, 2), 1.0, "unknown")
    save("task-b.nii", scanner_units(2, 2, 2), 3.0)
    (tmp_path / "task-a_cut.nii.gz").write_bytes((tmp_path / RUN).read_bytes()[:-500])
    (tmp_path / "bad.tsv").write_text("onset\tduration\n4\t2\n30\t-1\n60\t2\n")
    pd.DataFrame({"V1": CLEAN - CLEAN.mean()}).to_csv("task-a.csv", index=False)
    before = set(tmp_path.iterdir())
    status, err = run(*args)
    assert status in (1, 2) and message in err and err.count("\n") == 1
    assert set(tmp_path.iterdir()) == before


def test_events_may_be_a_column_of_codes(run, data):
    result, _ = run(data / "fmri/nitime_mt/event_related_fmri.csv", "--tr", 2)
    assert result["conditions"] == list("123456")
    assert all(result["regions"][0][f"epsilon_{k}_low"] > 0 for k in range(1, 7))  # MT responds to all motion


@pytest.mark.filterwarnings("ignore")
def test_the_haxby_map_agrees_with_a_nilearn_glm(run, data):
    """The GLM is told that the listed onsets are 6.5 s late; the balloon fit has to find that out."""
    glm = pytest.importorskip("nilearn.glm.first_level")
    runs, mask = sorted((data / "fmri/haxby2001").glob("*_bold.nii.gz")), data / "fmri/haxby2001/mask.nii.gz"
    tables = [pd.read_csv(str(path).replace("bold.nii.gz", "events.tsv"), sep="\t") for path in runs]
    events = [table.assign(onset=table.onset - 6.5, trial_type="seen") for table in tables]
    model = glm.FirstLevelModel(t_r=2.5, hrf_model="spm", high_pass=1 / 128, mask_img=mask).fit(runs, events)
    inside = nibabel.load(mask).get_fdata() > 0
    z = model.compute_contrast(["seen"] * len(runs)).get_fdata()[inside]

    run(*runs, "--mask", mask, "--pool", "--out", "haxby.png")
    r2, efficacy, delay = (
        nibabel.load(f"haxby_{n}.nii.gz").get_fdata()[inside] for n in ("r2", "epsilon", "delay")
    )
    correlation = np.corrcoef(np.sign(efficacy) * np.sqrt(np.maximum(r2, 0)), z)[0, 1]
    shared = len(set(np.argsort(r2)[-50:]) & set(np.argsort(np.abs(z))[-50:]))
    print(f"correlation {correlation:.3f}, {shared} of the best 50, delay {np.median(delay[r2 > 0.2]):.1f} s")
    assert correlation > 0.9 and shared >= 40
    assert -7 < np.median(delay[r2 > 0.2]) < -4


def test_reproduce_sets_each_filter_beside_the_thesis(capsys, tmp_path):
    assert cli.main(["reproduce", "fmri", "--draws", "4", "--json", "--out", str(tmp_path)]) == 0
    methods = json.loads(capsys.readouterr().out)["results"]
    assert len(methods) == 6 and methods["UKF, process noise"]["published"]["params"] == "not converged"
    assert all(method["state_errors"]["volume"] < 0.03 for method in methods.values())
    assert max(methods["EKF, iterated"]["param_errors"].values()) < 0.05
    assert (tmp_path / "reproduce-fmri.png").exists()
