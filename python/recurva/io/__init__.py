"""File formats: text tables as people save them, EEG recordings, and the exports of inertial sensors."""

from .._support.public import publish as _publish
from ._eeg.files import read_eeg
from ._eeg.recording import EEGRecording
from ._imu.leg import Leg, read_leg, read_legs
from ._imu.sensor import Imu, read_imu
from ._tables.lines import FileWarning
from ._tables.table import Rows, Table, read_rows, read_table

__all__ = [
    "EEGRecording",
    "FileWarning",
    "Imu",
    "Leg",
    "Rows",
    "Table",
    "read_eeg",
    "read_imu",
    "read_leg",
    "read_legs",
    "read_rows",
    "read_table",
]

_publish(__name__)
