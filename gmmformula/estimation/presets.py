"""Other packages' defaults, which `like=` takes for the options that are not given."""

from dataclasses import dataclass

from gmmformula.covariance import HAC, Covariance
from gmmformula.estimation.plan import Structure


@dataclass(frozen=True)
class Preset:
    """A package's defaults. `cov_form` holds only after more than one step."""

    method: str = "twostep"
    cov_type: str | Covariance = "robust"
    cov_form: str | None = None
    center: bool = False
    centers_searches: bool = False
    small: bool = False
    projected_meat: bool = False
    allows_for_effects: bool = True
    winitial: str | None = None
    style: str = "stata"
    panels: bool | None = False  # whether it is for dynamic panels alone; None for all models

    def suits(self, offers: Structure) -> bool:
        """Tell whether the package fits models of some structure."""
        return self.panels in (None, Structure.UNITS in offers)


DEFAULTS = Preset(panels=None)
PRESETS = {
    "stata": DEFAULTS,
    "linearmodels": Preset(centers_searches=True, projected_meat=True),
    "ivreg2": Preset(
        "2sls", "unadjusted", "efficient", projected_meat=True, allows_for_effects=False
    ),
    "rats": Preset(cov_form="efficient", style="rats"),
    "r-ivreg": Preset("2sls", "unadjusted", small=True),
    "r-gmm": Preset(
        "twostep", HAC(bandwidth="andrews", kernel="qs", prewhite=True), "updated", center=True
    ),
    "xtabond2": Preset(panels=True),
    "xtdpdsys": Preset(winitial="block-diagonal", panels=True),
}
