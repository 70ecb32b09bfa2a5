"""`recurva fmri` on what researchers have: fMRIPrep's folders, BIDS timing, FSL's events and surface files.

All series are simulated by SciPy's integrator in fmri_oracle.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import recurva as rv
from fmri_oracle import mixed_events, solve
from recurva import cli
from recurva.cli import _fmri
from recurva.fmri._files import map_figure
from recurva.fmri._study import read_study
from recurva.io import FileWarning

nibabel = pytest.importorskip("nibabel")
pytestmark = pytest.mark.filterwarnings("error::recurva.io.FileWarning")

TIMES = np.arange(120) * 2.0
EVENTS = mixed_events(240, np.random.default_rng(0))
TRUTH = {"epsilon": 0.4, "tau_s": 1.7, "tau_f": 2.8}
MOTION = [f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz"]
MOVED = pd.DataFrame(np.random.default_rng(1).normal(size=(120, 6)), columns=MOTION)
RUN = "sub-1_task-a"


def scanner_units(times=TIMES, extra=0.0):
    """`(6, scans)`."""
    percent = solve(EVENTS, times, **TRUTH)[0] + extra
    return np.float32(800 + 8 * (percent + np.random.default_rng(0).normal(0, 0.05, (6, len(times)))))


def tsv(path, table):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    table.to_csv(path, sep="\t", index=False, na_rep="n/a")


def nifti(path, series, units=2 + 8, step=2.0, offset=0.0):
    image = nibabel.Nifti1Image(series.reshape(3, 2, 1, *series.shape[1:]), np.eye(4))
    image.header["pixdim"][4], image.header["xyzt_units"], image.header["toffset"] = step, units, offset
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    image.to_filename(path)
    return Path(path)


def gifti(path, arrays, structure="CortexLeft", intent="NIFTI_INTENT_TIME_SERIES", **meta):
    arrays = [nibabel.gifti.GiftiDataArray(np.float32(array), intent, meta=meta) for array in arrays]
    about = nibabel.gifti.GiftiMetaData(AnatomicalStructurePrimary=structure)
    nibabel.GiftiImage(darrays=arrays, meta=about).to_filename(path)
    return Path(path)


DENSE = nibabel.cifti2.BrainModelAxis.from_surface([0, 2, 3, 7], 9, "CortexLeft")
DENSE += nibabel.cifti2.BrainModelAxis.from_mask(np.ones((2, 1, 1)), "ThalamusLeft", np.eye(4))
PARCELS = nibabel.cifti2.ParcelsAxis.from_brain_models([(f"p{k}", DENSE[k : k + 1]) for k in range(6)])


def cifti(path, series, places=DENSE, start=0.0):
    nibabel.Cifti2Image(
        series.T, (nibabel.cifti2.SeriesAxis(start, 2.0, series.shape[1]), places)
    ).to_filename(path)
    return Path(path)


def assert_true(result):
    assert {name: result["best"][name] for name in TRUTH} == pytest.approx(TRUTH, rel=0.1)
    assert result["best"]["noise"] < 0.07 and result["held"] == {"V0": 0.02, "delay": 0}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tsv("task-a_events.tsv", EVENTS)


@pytest.fixture
def run(monkeypatch, capsys):
    """Runs the command without its figure; gives the JSON, or else all that it printed."""
    monkeypatch.setattr(_fmri, "drawn", lambda *_: b"")
    monkeypatch.setattr(_fmri._files, "map_figure", lambda *_: None)

    def command(*args, status=0):
        assert cli.main(["fmri", *map(str, args)]) == status, capsys.readouterr().err
        out, err = capsys.readouterr()
        return json.loads(out) if "--json" in args and not err else out + err

    return command


def fmriprep(names, root="study/derivatives/fmriprep", link=None):
    """A run with slice-timing correction, two bright scans and head motion; its events are the raw data's."""
    bold, mask, confounds = (f"{root}/sub-1/func/{RUN}_run-1_{name}" for name in names)
    extra = MOVED.rot_z.to_numpy() + np.r_[40, 10, np.zeros(118)]
    nifti(bold, scanner_units(TIMES + 0.96, extra))
    nifti(mask, np.uint8([1, 1, 1, 1, 0, 0]))
    nifti(
        f"{root}/sub-1/func/{RUN}_run-1_desc-brain_mask.nii.gz", np.uint8([1, 0, 0, 0, 0, 0])
    )  # other space
    flags = {f"non_steady_state_outlier0{k}": np.eye(120)[k] for k in (0, 1)}
    table = MOVED.assign(global_signal=scanner_units().mean(0), dvars=np.r_[np.nan, TIMES[1:]], **flags)
    if "bold_confounds" in confounds:
        old = ["X", "Y", "Z", "RotX", "RotY", "RotZ", "GlobalSignal", "stdDVARS"]
        table.columns = [*old, "NonSteadyStateOutlier00", "NonSteadyStateOutlier01"]
    tsv(confounds, table)
    sidecar = {"RepetitionTime": 2, "SliceTimingCorrected": True, "StartTime": 0.96}
    Path(bold.replace(".nii.gz", ".json")).write_text(json.dumps(sidecar))
    Path(root, "dataset_description.json").write_text(json.dumps({"DatasetLinks": {"raw": link}}))
    tsv(f"study/sub-1/func/{RUN}_run-01_events.tsv", EVENTS)
    tsv(f"study/sub-1/func/{RUN}_run-02_events.tsv", EVENTS[:1])
    return Path(bold)


LATEST = (
    "space-T1w_desc-preproc_bold.nii.gz",
    "space-T1w_desc-brain_mask.nii.gz",
    "desc-confounds_timeseries.tsv",
)
OLDEST = ("bold_space-T1w_preproc.nii.gz", "bold_space-T1w_brainmask.nii.gz", "bold_confounds.tsv")


@pytest.mark.parametrize(
    "layout",
    [(LATEST,), (OLDEST,), ((*LATEST[:2], "desc-confounds_regressors.tsv"), "elsewhere", "../study")],
)
def test_an_fmriprep_run_needs_no_option(run, layout):
    result = run(fmriprep(*layout), "--json")
    assert_true(result)
    assert result["voxels"]["ok"] == 4 and result["runs"][0]["non_steady_scans"] == [0, 1]


def test_what_was_used_is_printed_and_other_confounds_can_be_chosen(run):
    bold = fmriprep(LATEST)
    printed = run(bold)
    for used in (
        *LATEST,
        "0.96 s",
        "run-01_events.tsv",
        ", ".join(MOTION),
        "2 scans not yet",
        "V0 held at 0.02",
    ):
        assert used in printed
    for asked, names in (("rot_*,dvars,motion_outlier*", [*MOTION[3:], "dvars"]), ("none", [])):
        found = read_study([bold], confound_columns=asked.split(",")).runs[0]
        assert found.confounds.names == names and np.isnan(found.bold[:2]).all()
        np.testing.assert_allclose(found.bold[2:].mean(axis=0), 0, atol=1e-9)


def test_confounds_and_steady_scans_are_those_of_nilearn():
    load_confounds = pytest.importorskip("nilearn.interfaces.fmriprep").load_confounds
    bold = fmriprep(LATEST)
    next(bold.parent.glob("*timeseries.tsv")).with_suffix(".json").write_text("{}")
    table, kept = load_confounds(str(bold), strategy=["motion"], motion="basic", demean=False)
    found = read_study([bold]).runs[0].confounds
    np.testing.assert_allclose(found.values, table[found.names])
    assert np.flatnonzero(~found.non_steady).tolist() == kept.tolist()


def test_motion_is_not_regressed_out_of_a_denoised_run():
    bold = fmriprep(("space-T1w_desc-smoothAROMAnonaggr_bold.nii.gz", *LATEST[1:]))
    found = read_study([bold]).runs[0].confounds
    assert not found.names and found.non_steady.sum() == 2


def test_confounds_that_were_only_found_do_not_stop_a_trimmed_run():
    bold = nifti(fmriprep(LATEST), scanner_units()[:, 4:])
    with pytest.warns(FileWarning, match="has 120 rows, but .* has 116 scans, so no confounds are used"):
        assert read_study([bold]).runs[0].confounds.values.shape == (116, 0)


def test_an_events_file_with_only_a_header_is_no_events():
    Path("task-rest_events.tsv").write_text("onset\tduration\ttrial_type\n")
    assert read_study([nifti("sub-1_task-rest_bold.nii", scanner_units())]).runs[0].events is None


def test_a_global_signal_among_unknown_confounds_is_named():
    tsv("c.tsv", pd.DataFrame({"GlobalSignal": TIMES, "CSF": TIMES**2}))
    with pytest.warns(FileWarning, match="GlobalSignal holds some of the response"):
        read_study([nifti(f"{RUN}_bold.nii", scanner_units())], confounds=[Path("c.tsv")])


@pytest.mark.parametrize(
    ("sidecar", "header", "times"),
    [
        ({}, {"units": 2 + 8 + 64 + 128}, TIMES),  # nifti1.h masks the spare bits off
        ({}, {"units": 7 + 16, "step": 2000, "offset": 500}, TIMES + 0.5),
        ({}, {"offset": 8}, TIMES),
        ({"SliceTiming": [0, 1.0, 0.5, 1.5]}, {}, TIMES + 0.75),
        ({"SliceTiming": [0, 1.0, 0.5, 1.5], "StartTime": 0}, {"offset": 1}, TIMES),
        ({"VolumeTiming": (TIMES**1.1).tolist(), "StartTime": 0.3}, {}, TIMES**1.1 + 0.3),
    ],
)
def test_the_times_of_the_scans(sidecar, header, times):
    Path("task-a_bold.json").write_text(json.dumps(sidecar))
    study = read_study([nifti(f"{RUN}_bold.nii", scanner_units(), **header)])
    np.testing.assert_allclose(study.runs[0].timing.times, times)
    assert study.space.image.maps(np.zeros((3, 2, 1)), ["r2"]).header.get_xyzt_units()[0] in ("mm", "unknown")


def test_a_sparse_run_is_fitted_at_its_own_times(run):
    times = (np.arange(0, 240, 6.0)[:, None] + [0, 1, 2]).ravel()
    Path("task-a_bold.json").write_text(
        json.dumps({"VolumeTiming": times.tolist(), "AcquisitionDuration": 1})
    )
    assert_true(run(nifti(f"{RUN}_bold.nii", scanner_units(times), step=1), "--json"))


@pytest.mark.parametrize(
    ("sidecar", "message"),
    [
        ({"StartTime": "0.96"}, "StartTime is '0.96', but it must be a number"),
        ({"StartTime": 960}, "is it in seconds"),
        (
            {"VolumeTiming": [0, 2, 4]},
            "VolumeTiming in task-a_bold.json must list a rising time for each of the 120",
        ),
        ({"SliceTimingCorrected": True}, "no StartTime says to which moment"),
        ({"SliceTiming": [0, 1000]}, "beyond the TR"),
    ],
)
def test_doubtful_timing_is_named(sidecar, message):
    Path("task-a_bold.json").write_text(json.dumps(sidecar))
    with pytest.raises((ValueError, FileWarning), match=message):
        read_study([nifti(f"{RUN}_bold.nii", scanner_units())])


def test_fsl_has_a_file_for_each_condition_of_each_run():
    runs = [nifti(f"run{k}.nii", scanner_units()) for k in (1, 2)]
    files = {
        "run1_faces": "4 2 1\n30\t2.5\t0.5\n",
        "run1_houses": "0 0 0\n",
        "run2_faces": "9 1 1\n",
        "run2_houses": "20 0 -1\n",
    }
    for name, text in files.items():
        Path(f"{name}.txt").write_text(text)
    first, second = (run.events for run in read_study(runs, events=[Path(f"{n}.txt") for n in files]).runs)
    assert list(zip(*first, strict=True)) == [(4, 2, "faces", 1), (30, 2.5, "faces", 0.5)]
    assert list(zip(*second, strict=True)) == [(9, 1, "faces", 1), (20, 0, "houses", -1)]
    with pytest.raises(ValueError, match="several only if each is one condition"):
        read_study(runs[:1], events=[Path("task-a_events.tsv")] * 2)


@pytest.mark.parametrize("stacked", [False, True], ids=["an array a scan", "one array"])
def test_gifti_gives_gifti_maps_of_the_same_structure(run, stacked):
    series = scanner_units()
    series[5] = 0  # the medial wall
    bold = gifti(f"{RUN}_hemi-L_bold.func.gii", [series] if stacked else series.T, TimeStep="2000.000000")
    mask = gifti("roi.shape.gii", [[0, 1, 1, 1, 1, 1]], intent="NIFTI_INTENT_SHAPE")
    assert_true(run(bold, "--mask", mask, "--json"))
    image = nibabel.load(f"{RUN}_hemi-L-balloon_tau_f.func.gii")
    assert image.meta["AnatomicalStructurePrimary"] == "CortexLeft"
    np.testing.assert_allclose(image.agg_data(), [0, 2.8, 2.8, 2.8, 2.8, np.nan], rtol=0.1)
    interval = nibabel.load(f"{RUN}_hemi-L-balloon_tau_f-interval.func.gii")
    assert [array.meta["Name"] for array in interval.darrays] == ["tau_f low", "tau_f high"]


@pytest.mark.parametrize(("kind", "places", "intent"), [("d", DENSE, 3006), ("p", PARCELS, 3008)])
def test_cifti_gives_scalar_maps_of_the_same_places(run, kind, places, intent):
    series = scanner_units(TIMES + 1)
    series[4] = 800
    assert_true(run(cifti(f"{RUN}_bold.{kind}tseries.nii", series, places, start=1), "--json"))
    image = nibabel.load(f"{RUN}-balloon_tau_f.{kind}scalar.nii")
    assert image.header.get_axis(1) == places and image.nifti_header["intent_code"] == intent
    np.testing.assert_allclose(image.get_fdata(), [[2.8, 2.8, 2.8, 2.8, np.nan, 2.8]], rtol=0.1)


def test_a_surface_is_drawn_as_its_best_series():
    study = read_study([cifti(f"{RUN}_bold.dtseries.nii", scanner_units())])
    fit = _fmri._fit(study, [study.runs[0].events])
    assert map_figure(fit, study.space, "a").get_suptitle() == f"a: grayordinate {np.argmax(fit.r2)}"


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["left.func.gii", "right.func.gii"], "different formats, shapes, affines or structures"),
        (["hemi-L_a.func.gii", "hemi-R_a.func.gii"], "different hemispheres"),
        (["left.func.gii", "a.dtseries.nii"], "different formats"),
        (["left.func.gii", "--mask", "mesh.surf.gii"], "must be GIFTI, with a value for each of 6 vertices"),
        (["a.dtseries.nii", "--mask", "left.func.gii"], "must be CIFTI"),
        (["mesh.surf.gii"], "holds a mesh"),
        (["a.dscalar.nii"], "is not a CIFTI time series"),
        (["cut-left.func.gii"], "is not a whole GIFTI image"),
        (["cut-a.dtseries.nii"], "is not a whole CIFTI image"),
    ],
)
def test_a_wrong_or_damaged_surface_file_is_one_line(run, args, message):
    series = scanner_units()[:, :20]
    for name in ("left", "right", "hemi-L_a", "hemi-R_a"):
        gifti(f"{name}.func.gii", series.T, "CortexRight" if name == "right" else "CortexLeft")
    gifti("mesh.surf.gii", [series[:, :3]], intent="NIFTI_INTENT_POINTSET")
    cifti("a.dtseries.nii", series)
    nibabel.Cifti2Image(series.T[:1], (nibabel.cifti2.ScalarAxis(["a"]), DENSE)).to_filename("a.dscalar.nii")
    for name in ("left.func.gii", "a.dtseries.nii"):
        Path(f"cut-{name}").write_bytes(Path(name).read_bytes()[:-50])
    printed = run(*args, "--tr", 2, status=1)
    assert message in printed and printed.count("\n") == 1


@pytest.mark.parametrize(
    ("write", "extension"), [(nifti, ".nii.gz"), (cifti, ".dtseries.nii"), (gifti, ".func.gii")]
)
def test_runs_without_events_give_the_activity_and_the_states_in_their_format(run, write, extension):
    series = scanner_units().T if write is gifti else scanner_units()
    runs = [write(f"task-rest_run-{k}_bold{extension}", series) for k in (1, 2)]
    assert run(*runs, "--tr", 2, "--json")["voxels"]["ok"] == 6

    def last_series(name):
        image = nibabel.load(f"task-rest-balloon_{name}{extension}")
        values = image.agg_data() if write is gifti else image.get_fdata()
        return (values.T if write is cifti else values).reshape(6, 240)[-1]

    since = TIMES[:, None] - EVENTS.onset.to_numpy()
    stimulus = np.clip(
        np.minimum(since + 1, EVENTS.duration.to_numpy()) - np.maximum(since - 1, 0), 0, 2
    ).sum(1)
    assert np.corrcoef(last_series("activity"), np.tile(stimulus, 2))[0, 1] > 0.85
    assert np.corrcoef(last_series("flow"), np.tile(solve(EVENTS, TIMES, **TRUTH)[1][:, 1], 2))[0, 1] > 0.9


def test_a_task_is_deconvolved_on_request_or_with_a_warning(run):
    pd.DataFrame({"V1": scanner_units()[0], "flat": 800}).to_csv("task-b.csv", index=False)
    assert "found no events.tsv for the task 'b'" in run("task-b.csv", "--tr", 2)
    result = run(Path("task-b.csv").rename("task-a.csv"), "--tr", 2, "--deconvolve", "--json")
    assert [region["status"] for region in result["regions"]] == ["ok", "flat"]
    courses = pd.read_csv("task-a-balloon-states.csv").query("region == 'V1'")
    assert courses.time_s.tolist() == TIMES.tolist()
    alone = rv.fmri.deconvolve(100 * (series := scanner_units()[0]) / series.mean(), 2.0)
    np.testing.assert_allclose(
        courses[["activity", "flow_sd"]].T, [alone.activity, alone.states_sd[:, 1]], atol=1e-4
    )
