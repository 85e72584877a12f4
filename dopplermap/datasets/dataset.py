"""What a loaded data set holds."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from .._files import FilePath, writing_all
from ..data.lightcurve import LightCurve
from ..data.profiles import LineProfiles
from ..data.series import SpectralSeries
from ..exceptions import DopplermapError
from ..io.store.series_fits import series_names, write_series
from ..models.target import RotatingTarget

if TYPE_CHECKING:
    from specutils import Spectrum


@dataclass(frozen=True)
class Dataset:
    """Observations with what is needed to fit them. What a data set lacks is None.

    Attributes
    ----------
    series : `SpectralSeries`
        The spectra.
    template : specutils spectrum
        The unbroadened model.
    target : `RotatingTarget`
        The published properties, with one spot to fit.
    credit : str
        Whom to cite.
    profiles : `LineProfiles`
        Line profiles, where those are what was published.
    light_curve : `LightCurve`
        Photometry.
    """

    series: "SpectralSeries | None"
    template: "Spectrum | None"
    target: RotatingTarget
    credit: str
    profiles: "LineProfiles | None" = None
    light_curve: "LightCurve | None" = None

    def write(self, folder: FilePath, overwrite: bool = False) -> None:
        """Write the spectra as ``epoch_NN.fits`` and the template as ``template.ecsv``, for the command line.

        Parameters
        ----------
        folder : path
            It is made if need be.
        overwrite : bool, optional
            Whether existing files may be replaced.
        """
        if self.series is None or self.template is None:
            raise DopplermapError("Only spectra with a template are written. Use this data set from Python.")
        with writing_all(folder, series_names(len(self.series)), overwrite) as temporary:
            write_series(self.series, self.template, temporary)
