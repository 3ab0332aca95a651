"""Coefficients that each rank found for its own part, brought into one form.

All ranks then have the same profiles, so plans alone need to pass between them.
"""

from dataclasses import replace

import numpy as np

from .._arrays import Floats
from .._network.coefficient import Coefficient, distinct_profiles
from .._network.network import Network
from .window import Window

_MOST_TERMS = 16


def in_common_form(coefficient: Coefficient, window: Window, most_terms: int = 1) -> Coefficient:
    """It stays a product if all ranks together have no more than `most_terms` profiles."""

    def common(offers: list[tuple[Floats, np.ndarray] | None]) -> Floats | None:
        products = [offer for offer in offers if offer is not None]
        if len(products) < len(offers):
            return None
        used = np.vstack([profiles[is_used] for profiles, is_used in products])
        profiles = distinct_profiles(used) if len(used) else products[0][0][:1]
        return profiles if len(profiles) <= most_terms else None

    own = coefficient.profiles
    offer = None if own is None else (own, coefficient.plans.any(axis=0) & own.any(axis=1))
    profiles = window.combine(offer, common)
    return coefficient.stored() if profiles is None else coefficient.on_profiles(profiles)


def with_ghosts(coefficient: Coefficient, window: Window) -> Coefficient:
    common = in_common_form(coefficient, window)
    return Coefficient(window.extend(common.plans), common.profiles)


def shared(network: Network, window: Window) -> Network:
    """One rank's network, made a part of the whole."""
    return replace(
        network,
        horizontal=in_common_form(network.horizontal, window, _MOST_TERMS),
        vertical=in_common_form(network.vertical, window),
        mass=in_common_form(network.mass, window, _MOST_TERMS),
        columns=window,
    ).in_one_form()
