"""File formats: text tables as people save them, EEG recordings, and the exports of inertial sensors."""

from .._public import publish as _publish
from ._eeg import read_eeg
from ._imu import Imu, read_imu
from ._leg import Leg, read_leg
from ._lines import FileWarning
from ._recording import EEGRecording
from ._table import Rows, Table, read_rows, read_table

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
    "read_rows",
    "read_table",
]

_publish(__name__)
