"""Relations between factors that are given, with no table. All take arrays, which broadcast.

>>> round(cm.identities.annuity_from_insurance(0.4, cm.Interest.from_force(0.06), cm.CONTINUOUS), 9)
10.0
"""

from commute.identities.factor_relations import (
    alpha,
    annuity_from_insurance,
    annuity_from_premium,
    annuity_variance,
    beta,
    insurance_from_annuity,
    insurance_from_premium,
    insurance_variance,
    loss_variance,
    mthly_annuity,
    mthly_insurance,
    next_annuity,
    next_insurance,
    premium_from_annuity,
    premium_from_insurance,
    previous_annuity,
    previous_insurance,
    q_from_annuities,
    q_from_insurances,
)
from commute.identities.policy_relations import (
    annuity_from_gross_premium,
    asset_share_interest,
    gross_premium,
    next_asset_share,
    next_reserve,
    previous_reserve,
)

__all__ = [
    "alpha",
    "annuity_from_gross_premium",
    "annuity_from_insurance",
    "annuity_from_premium",
    "annuity_variance",
    "asset_share_interest",
    "beta",
    "gross_premium",
    "insurance_from_annuity",
    "insurance_from_premium",
    "insurance_variance",
    "loss_variance",
    "mthly_annuity",
    "mthly_insurance",
    "next_annuity",
    "next_asset_share",
    "next_insurance",
    "next_reserve",
    "premium_from_annuity",
    "premium_from_insurance",
    "previous_annuity",
    "previous_insurance",
    "previous_reserve",
    "q_from_annuities",
    "q_from_insurances",
]
