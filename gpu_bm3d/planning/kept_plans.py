"""Keep plans from call to call. On a small image, making one takes as long as a pass."""

from collections.abc import Callable, Hashable
from dataclasses import replace

from ..common.settings import Settings
from ..noise.record import NoiseRecord
from ..noise.sampling.samples import Samples
from .plan import Plan

MOST_KEPT = 64  # plans, of a few kilobytes each

_kept: dict[Hashable, Plan] = {}


def can_keep(record: NoiseRecord) -> bool:
    """Return whether other images are likely to have this record, but for its offset.

    That is so for one image with a given sigma. An estimate never comes out the same twice,
    and the components of many bands depend on the offset.
    """
    return len(record.images) == 1 and record.models[0] is None and record.components is None


def kept_plan(samples: Samples, record: NoiseRecord, settings: Settings, make: Callable[[], Plan]) -> Plan:
    """Return the plan of an earlier image with the same record, moved to this one's offset; or else `make` it."""
    has_pilot = samples.pilots is not None
    key = settings, samples.size, has_pilot, record.fingerprint(ignoring=["offset"])
    if (plan := _kept.get(key)) is not None:
        return replace(plan, conversion=replace(plan.conversion, offset=record.offset))
    if len(_kept) >= MOST_KEPT:
        _kept.clear()
    plan = _kept[key] = make()
    return plan
