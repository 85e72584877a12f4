"""Writing line profiles as text."""

import astropy.units as u
import numpy as np
from astropy.table import QTable
from astropy.time import Time

from ..._files import FilePath, writing, writing_all
from ...data.profiles import POLARISED, LineProfiles


def _time_table(profiles: LineProfiles, rows: np.ndarray) -> QTable:
    time = profiles.time[rows]
    table = QTable({"time": time.copy(format="jd") if isinstance(time, Time) else time})
    if isinstance(time, Time):
        table["time"].info.serialize_method["ecsv"] = "jd1_jd2"
    if profiles.exposure is not None:
        table["exposure"] = profiles.exposure[rows]
    return table


def _arrays(profiles: LineProfiles) -> dict[str, u.Quantity]:
    """The arrays of epochs x velocities that the profiles have."""
    arrays = {name: getattr(profiles, name) for name in ("values", "uncertainty", *POLARISED)}
    return {name: values for name, values in arrays.items() if values is not None}


def write_ecsv(profiles: LineProfiles, path: FilePath, overwrite: bool = False) -> None:
    """One row for each epoch and velocity."""
    table = _time_table(profiles, np.repeat(np.arange(len(profiles)), profiles.velocity.size))
    table["velocity"] = np.tile(profiles.velocity, len(profiles))
    for name, values in _arrays(profiles).items():
        table[name] = values.ravel()
    table.meta = {"kind": profiles.kind, "band": profiles.band}
    with writing(path, overwrite) as temporary:
        table.write(temporary, format="ascii.ecsv")


def write_directory(profiles: LineProfiles, path: FilePath, overwrite: bool = False, donati: bool = False) -> None:
    """One file an epoch, and their times in ``times.ecsv``."""
    table = _time_table(profiles, np.arange(len(profiles)))
    table["file"] = [f"epoch_{epoch:03}.{'lsd' if donati else 'txt'}" for epoch in range(len(profiles))]
    arrays = _arrays(profiles)
    header = " ".join(["velocity[km/s]", *arrays])
    if donati:
        if "stokes_v" in arrays:  # the format needs a null, in which zeros stand for none, and its error
            arrays.setdefault("null", 0 * arrays["stokes_v"])
            arrays.setdefault("null_uncertainty", arrays["stokes_v_uncertainty"])
        header = f"*** Line profile\n {profiles.velocity.size} {len(arrays)}"
    with writing_all(path, [*table["file"], "times.ecsv"], overwrite) as folder:
        for epoch, name in enumerate(table["file"]):
            columns = [profiles.velocity.value, *(values.value[epoch] for values in arrays.values())]
            np.savetxt(folder / name, np.transpose(columns), "%.10e", header=header, comments="")
        table.write(folder / "times.ecsv")
