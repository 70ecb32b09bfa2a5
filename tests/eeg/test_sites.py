"""Which electrode is which, on simulated recordings whose rhythm lies at the true C3 and C4."""

import numpy as np
import pytest

import recurva as rv
from eeg_files import CUES, RATE, TIME, TRUTH, imagery
from recurva.eeg._session import load
from recurva.io import EEGRecording

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

FAR = 30 * np.sin(2 * np.pi * 9 * TIME)[:, None]  # the same at every electrode


def recording(names, c3, c4, far=0, **more):
    return EEGRecording(
        imagery(len(names), names.index(c3), names.index(c4)) + far, RATE, names, CUES, **more
    )


def banks(letters):
    return [f"{letter}{k}" for letter in letters for k in range(1, 33)]


def formulas(source, channels=None, reference="laplacian"):
    return load(source, channels, reference).runs[0].montage.formulas()


@pytest.mark.parametrize(
    ("letters", "c3", "c4"),
    [("A", "A8", "A23"), ("AB", "A13", "B18"), ("ABCD", "D19", "B22"), ("ABCDE", "E4", "C7")],
)
@pytest.mark.parametrize("channels", [None, ["C3", "Cz", "C4"]])
def test_a_biosemi_cap_is_read_by_its_layout_not_its_labels(letters, c3, c4, channels):
    pytest.importorskip("mne")
    source = recording([*banks(letters), "EXG1"], c3, c4, FAR)
    with pytest.warns(UserWarning, match=f"BioSemi's standard cap of {32 * len(letters)} .*C3 is {c3}"):
        result = rv.eeg.erd(source, channels=channels, reference="laplacian")
    np.testing.assert_allclose(result.percent[:, ::2], TRUTH, atol=1)


def test_labels_among_other_labels_or_renamed_stay_labels():
    source = recording(banks("ABCD"), "C3", "C4")
    for channels in (["C3", "C4", "C21"], {"one": "C3", "two": "C4"}):
        np.testing.assert_allclose(rv.eeg.erd(source, channels=channels).percent[:, :2], TRUTH, atol=1)


def test_channels_numbered_with_a_c_are_not_taken_for_sites():
    source = recording([f"C{k}" for k in range(1, 25)], "C3", "C4")
    with pytest.raises(ValueError, match="labels count electrodes, and are not 10-10 sites"):
        rv.eeg.erd(source)
    with pytest.warns(UserWarning, match="C3 counts an electrode"):
        rv.eeg.erd(source, channels="C3")


def test_positions_find_the_sites_of_a_geodesic_net():
    mne = pytest.importorskip("mne")
    names = [f"E{k}" for k in range(1, 129)]
    info = mne.create_info(names, RATE, "eeg").set_montage("GSN-HydroCel-128")
    positions = [channel["loc"][:3] for channel in info["chs"]]
    with pytest.warns(UserWarning, match="positions, C3 is E36, .*C4 is E104"):  # as EGI's own map has them
        result = rv.eeg.erd(recording(names, "E36", "E104", FAR, positions=positions), reference="laplacian")
    np.testing.assert_allclose(result.percent[:, [0, -1]], TRUTH, atol=1)


def test_positions_give_a_laplacian_where_there_are_no_sites():
    names = [f"n{k}" for k in range(25)]
    grid = np.c_[np.arange(25) % 5, np.arange(25) // 5, np.ones(25)] + np.random.default_rng(0).normal(
        0, 0.04, (25, 3)
    )
    formula = formulas(recording(names, "n12", "n0", positions=grid), "n12")["n12"]
    assert set(formula.removeprefix("n12 - mean(").removesuffix(")").split(", ")) == {
        "n7",
        "n17",
        "n11",
        "n13",
    }


def test_a_bad_neighbour_gives_way_to_the_next_pair():
    names = ["C3", "C4", "FC3", "CP3", "C5", "C1", "FC5", "CP1"]
    assert formulas(recording(names, "C3", "C4", bad_channels=["C1"]), "C3") == {
        "C3": "C3 - mean(FC3, CP3, FC5, CP1)"
    }


def test_competition_2a_has_its_published_neighbours():
    names = [f"EEG-{k}" for k in range(17)]
    for place, site in ((0, "Fz"), (7, "C3"), (9, "Cz"), (11, "C4"), (19, "Pz")):
        names.insert(place, f"EEG-{site}")
    found = formulas(recording([*names, "EOG-left"], "EEG-C3", "EEG-C4"))
    assert found["C3"] == "EEG-C3 - mean(EEG-0, EEG-9, EEG-5, EEG-6)"  # electrodes 2, 14, 7 and 9


@pytest.mark.parametrize(
    ("scalp", "others"),
    [
        (
            ["Ch1", "Ch2", "Ch3"],
            ["EXG1", "EXG2", "GSR1", "Erg2", "Resp", "Plet", "Temp", "Right AUX", "hEOG", "AccX"],
        ),
        (["EXG1", "EXG2", "EXG3"], ["Temp"]),
        (["EXG Channel 0", "EXG Channel 1", "EXG Channel 2"], ["ECG"]),
    ],
)
def test_the_average_is_that_of_the_scalp(scalp, others):
    source = recording(scalp + others, *scalp[:2])
    assert formulas(source, scalp[0], "average") == {scalp[0]: f"{scalp[0]} - mean(all 3)"}
