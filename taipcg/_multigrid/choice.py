"""Whether a network suits the column cycle."""

import os

from .._network.network import Network
from .pairing import pair_regularly


def suits_columns(network: Network) -> bool:
    if os.environ.get("CYCLE"):
        return os.environ["CYCLE"] == "columns"
    return not network.is_stored and len(network.horizontal.profiles) == 1 and pair_regularly(network) is not None
