"""Check a profile of the ``bm3d`` package, and translate it into a `Profile`. docs/from-bm3d.md has the table."""

from dataclasses import fields, replace
from typing import Any

from ..common import checks
from ..profiles import Profile
from . import profiles
from .arguments import unsupported
from .profiles import BM3DProfile

_NAMED_PROFILES = {
    "np": BM3DProfile,
    "vn": profiles.BM3DProfileVN,
    "vn_old": profiles.BM3DProfileVNOld,
    "high": profiles.BM3DProfileHigh,
    "lc": profiles.BM3DProfileLC,
    "deb": profiles.BM3DProfileDeb,
    "refilter": profiles.BM3DProfileRefilter,
}
_FIELD_NAMES = tuple(field.name for field in fields(BM3DProfile))
# Every transform here has a block's mean as one coefficient. The DST has not, so the DCT stands in for it.
_TRANSFORMS = {"bior1.5": "bior1.5", "haar": "haar", "dct": "dct", "dst": "dct"}
_SUPPORTED_VALUES = {"dec_level": (0, 1), "transform_3rd_dim_name": ("haar",), "sharpen_alpha": (1,)}

# The limits on a match's distance that the package's own profiles have. These become no limit, as in `default`.
_STOCK_HARD_TAUS = (3000, 5000)
_STOCK_WIENER_TAUS = (400, 800, 3500)
_NOISE_DISTANCE = 2  # the mean squared difference of two noisy copies of one block, in squared sigmas


def find_profile(profile: Any) -> BM3DProfile:
    """Return a checked copy of a profile, given its name or any object with its fields, such as the package's own."""
    found = profile
    if isinstance(profile, str) and profile in _NAMED_PROFILES:
        found = _NAMED_PROFILES[profile]()
    if not all(hasattr(found, name) for name in _FIELD_NAMES):
        raise TypeError(f"profile is {profile!r}; choose one of {', '.join(_NAMED_PROFILES)}, or pass a BM3DProfile")
    copy = BM3DProfile(**_field_values(found))
    _check_supported(copy)
    return copy


def _field_values(profile: Any) -> dict[str, Any]:
    """Return a profile's fields by name.

    Programs subclass a profile, and set its fields as class attributes. The constructor that such a class inherits from
    a dataclass hides those behind the dataclass's defaults. So a field that is at that default is read from the class.
    """
    values = {name: getattr(profile, name) for name in _FIELD_NAMES}
    dataclasses = [base for base in type(profile).__mro__ if "__dataclass_fields__" in vars(base)]
    if dataclasses:
        for name in _FIELD_NAMES:
            if values[name] == getattr(dataclasses[0], name):
                values[name] = getattr(type(profile), name)
    return values


def _check_supported(profile: BM3DProfile) -> None:
    for name, supported in _SUPPORTED_VALUES.items():
        value = getattr(profile, name)
        if value not in supported:
            raise unsupported(f"{name}={value!r}")
    for transform in (profile.transform_2d_ht_name, profile.transform_2d_wiener_name):
        if transform not in _TRANSFORMS:
            raise unsupported(f"the transform {transform!r}")


def translate(profile: BM3DProfile, heaviness: float) -> Profile:
    """Return the `Profile` that does the same, for noise whose sigma is `heaviness` on a scale of 0 to 255."""
    hard_distance = None
    if heaviness and profile.tau_match not in _STOCK_HARD_TAUS:
        hard_distance = profile.tau_match / heaviness**2 + _NOISE_DISTANCE
    wiener_distance = None
    if heaviness and profile.tau_match_wiener not in _STOCK_WIENER_TAUS:
        wiener_distance = profile.tau_match_wiener / heaviness**2

    translated = Profile(
        hard_transform=_TRANSFORMS[profile.transform_2d_ht_name],
        hard_block=profile.bs_ht,
        hard_step=profile.step_ht,
        hard_group=_group_size(profile.max_3d_size_ht),
        hard_radius=profile.search_window_ht // 2,
        hard_distance=hard_distance,
        hard_beta=profile.beta,
        threshold=profile.lambda_thr3d,
        wiener_transform=_TRANSFORMS[profile.transform_2d_wiener_name],
        wiener_block=profile.bs_wiener,
        wiener_step=profile.step_wiener,
        wiener_group=_group_size(profile.max_3d_size_wiener),
        wiener_radius=profile.search_window_wiener // 2,
        wiener_distance=wiener_distance,
        wiener_beta=profile.beta_wiener,
        scales=1,
    )
    if profile.mu2 is None:
        return translated
    return replace(translated, wiener_noise=profile.mu2)


def _group_size(max_3d_size: int) -> int:
    """Round down to a power of two, which the Haar transform along a group needs. The package does so too."""
    exponent = checks.integer("max_3d_size", max_3d_size).bit_length() - 1
    return 1 << exponent
