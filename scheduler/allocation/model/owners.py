"""The lower level (eqs. 14 and 15): what a profit-seeking owner does with an allocation."""

from scheduler.domain.arrays import Mask
from scheduler.domain.inputs import Inputs
from scheduler.domain.site import Site


def idle_mask(site: Site, inputs: Inputs) -> Mask:
    """Steps × DERs: where every price in the step is below the owner's cost. A tie or a blank means it runs."""
    threshold = site.register.marginal_cost_eur_per_mwh - site.settings.allocation.price_margin_eur_per_mwh
    return inputs.peak_price_eur_per_mwh[:, None] < threshold
