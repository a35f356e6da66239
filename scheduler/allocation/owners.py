"""The lower level (eqs. 14 and 15): what a profit-seeking owner does with an allocation."""

import numpy as np

from scheduler.arrays import Floats, Mask
from scheduler.inputs import Inputs
from scheduler.site import Site


def idle_mask(site: Site, inputs: Inputs) -> Mask:
    """Steps × DERs: where every price in the step is below the owner's cost. A tie or a blank means it runs."""
    threshold = site.register.marginal_cost_eur_per_mwh - site.settings.allocation.price_margin_eur_per_mwh
    return inputs.peak_price_eur_per_mwh[:, None] < threshold


def best_response(allowed_mw: Floats, idle: Mask, min_mw: Floats) -> Floats:
    """Profit is linear in the export, so the optimum is at one end: everything, or the technical minimum."""
    return np.where(idle, np.minimum(min_mw, allowed_mw), allowed_mw)
