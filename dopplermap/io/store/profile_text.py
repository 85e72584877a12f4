"""Writing line profiles as text."""

from typing import Any

import numpy as np
from astropy.table import QTable
from astropy.time import Time

from ..._files import writing, writing_all
from ...data.profiles import LineProfiles


def _time_table(profiles: LineProfiles, rows: np.ndarray) -> QTable:
    time = profiles.time[rows]
    table = QTable({"time": time.copy(format="jd") if isinstance(time, Time) else time})
    if isinstance(time, Time):
        table["time"].info.serialize_method["ecsv"] = "jd1_jd2"
    if profiles.exposure is not None:
        table["exposure"] = profiles.exposure[rows]
    return table


def write_ecsv(profiles: LineProfiles, path: Any, overwrite: bool = False) -> None:
    """One row for each epoch and velocity."""
    table = _time_table(profiles, np.repeat(np.arange(len(profiles)), profiles.velocity.size))
    table["velocity"] = np.tile(profiles.velocity, len(profiles))
    table["values"], table["uncertainty"] = profiles.values.ravel(), profiles.uncertainty.ravel()
    table.meta = {"kind": profiles.kind, "band": profiles.band}
    with writing(path, overwrite) as temporary:
        table.write(temporary, format="ascii.ecsv")


def write_directory(profiles: LineProfiles, path: Any, overwrite: bool = False, donati: bool = False) -> None:
    """One file an epoch, and their times in ``times.ecsv``."""
    table = _time_table(profiles, np.arange(len(profiles)))
    table["file"] = [f"epoch_{epoch:03}.{'lsd' if donati else 'txt'}" for epoch in range(len(profiles))]
    header = f"*** Line profile\n {profiles.velocity.size} 2" if donati else "velocity[km/s] values uncertainty"
    with writing_all(path, [*table["file"], "times.ecsv"], overwrite) as folder:
        for name, values, errors in zip(table["file"], profiles.values.value, profiles.uncertainty.value, strict=True):
            np.savetxt(
                folder / name, np.c_[profiles.velocity.value, values, errors], "%.10e", header=header, comments=""
            )
        table.write(folder / "times.ecsv")
