"""What Windmeijer's correction adds to a large system GMM fit."""

from collections.abc import Iterator
from functools import partial

import gmmformula as gf
from benchmarks.speed import designs, races

MOST = 1.5


def windmeijer() -> Iterator[tuple[str, str, str]]:
    """With time effects there are 26 coefficients and 622 instruments."""
    options = {"entity": "unit", "time": "t", "system": True, "time_effects": True}
    model = partial(gf.dynamic_panel, designs.PANEL, designs.panel(5_000, 25), **options)
    corrected, plain = (races.ours(model, cov_form=form) for form in ("windmeijer", "efficient"))
    ratio = corrected.seconds / plain.seconds
    yield (
        "System GMM with Windmeijer's errors, 5,000 × 25",
        f"{ratio:.2f} × the uncorrected fit ({corrected.seconds:.3g} s)",
        f"at most {MOST:g} ×" + ("" if ratio <= MOST else ": MISSED"),
    )
