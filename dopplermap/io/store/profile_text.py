"""Writing line profiles as text."""

from typing import Any

import numpy as np
from astropy.table import QTable
from astropy.time import Time

from ..._files import writing, writing_all
from ...data.profiles import POLARISED, LineProfiles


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
    for name in (name for name in POLARISED if getattr(profiles, name) is not None):
        table[name] = getattr(profiles, name).ravel()
    table.meta = {"kind": profiles.kind, "band": profiles.band}
    with writing(path, overwrite) as temporary:
        table.write(temporary, format="ascii.ecsv")


def write_directory(profiles: LineProfiles, path: Any, overwrite: bool = False, donati: bool = False) -> None:
    """One file an epoch, and their times in ``times.ecsv``."""
    table = _time_table(profiles, np.arange(len(profiles)))
    table["file"] = [f"epoch_{epoch:03}.{'lsd' if donati else 'txt'}" for epoch in range(len(profiles))]
    names = [name for name in ("values", "uncertainty", *POLARISED) if getattr(profiles, name) is not None]
    arrays, header = [getattr(profiles, name).value for name in names], " ".join(["velocity[km/s]", *names])
    if donati:  # the null is followed by its error, and is zero if unknown
        arrays += [] if len(names) == 2 else [0 * arrays[2]] * (len(names) == 4) + [arrays[3]]
        header = f"*** Line profile\n {profiles.velocity.size} {len(arrays)}"
    with writing_all(path, [*table["file"], "times.ecsv"], overwrite) as folder:
        for name, *rows in zip(table["file"], *arrays, strict=True):
            np.savetxt(
                folder / name, np.transpose([profiles.velocity.value, *rows]), "%.10e", header=header, comments=""
            )
        table.write(folder / "times.ecsv")
