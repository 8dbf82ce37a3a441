"""The loss on one life, against quadrature of the plain payments."""

import numpy as np
import pytest

import commute as cm
from tests.risk import draws
from tests.risk.paths import STEP, TIMES, W, by_year, chance_up_to


def drawn(seed):
    random = np.random.default_rng(seed)
    life = draws.life(random, draws.pick(random, draws.RULES))
    options, arguments, interest, plain = draws.contract(random)
    basis = cm.Basis(cm.LifeTable.from_qx(life.q), interest, life.rule)
    return cm.loss(cm.Policy(life.age, **options), basis, **arguments), plain, life, random


def assert_moments(L, values, chances):
    mean, size = (chances * values).sum(), np.sqrt((chances * values**2).sum())
    assert L.mean() == pytest.approx(mean, abs=1e-10 * size)
    variance = (chances * (values - mean) ** 2).sum()
    assert L.var() == pytest.approx(variance, rel=1e-9, abs=1e-20 * size**2)
    assert L.moment(2) == pytest.approx(size**2, rel=1e-9)
    assert L.moment(3) == pytest.approx((chances * values**3).sum(), rel=1e-9, abs=1e-10 * size**3)


@pytest.mark.parametrize("seed", range(150))
def test_moments_and_values_agree_with_the_plain_payments(seed):
    L, plain, life, random = drawn(seed)
    assert_moments(L, plain.value(TIMES), life.density(TIMES, plain.now) * W * STEP)
    times = random.uniform(plain.now, 8.9, 20)
    assert L.at_death(times) == pytest.approx(plain.value(times), rel=1e-10, abs=1e-8)


@pytest.mark.parametrize("seed", range(150, 210))
def test_cdf_and_quantiles_agree_with_the_times_at_which_the_loss_crosses_a_value(seed):
    L, plain, life, random = drawn(seed)
    limits = plain.value(random.uniform(plain.now, 6.5, 3)) + 1e-3
    expected = [chance_up_to(limit, plain.value, life, plain.now) for limit in limits]
    assert L.cdf(limits) == pytest.approx(expected, abs=1e-10)
    probability = random.uniform(0.02, 0.98)
    quantile = L.ppf(probability)
    gap = 1e-9 * max(abs(quantile), 100)
    assert chance_up_to(quantile - gap, plain.value, life, plain.now) < probability
    assert chance_up_to(quantile + gap, plain.value, life, plain.now) > probability


@pytest.mark.parametrize("seed", range(40))
def test_each_cause_brings_its_own_benefit_and_lapses_fall_at_the_end_of_the_year(seed):
    random = np.random.default_rng(seed)
    rates = {cause: random.uniform(0.02, 0.2, 8) for cause in ("death", "accident", "lapse")}
    rates["lapse"][-1] = 1 - rates["death"][-1] - rates["accident"][-1]
    table = cm.DecrementTable.from_rates(rates, year_end=["lapse"])
    options, arguments, interest, plain = draws.contract(random, "dm")
    benefits = {"death": plain.death, "accident": plain.death / 2, "lapse": 40.0}
    policy = cm.Policy(0, **options | {"death_benefit": benefits})
    L = cm.loss(policy, cm.Basis(table, interest), **arguments)

    def value(t, cause):
        claims = plain.claims(t, benefits[cause], refund=cause == "death")
        return claims + plain.while_in_force(t) - plain.premiums(t)

    l, ends = np.cumprod([1, *(1 - sum(rates.values()))]), np.arange(1, 9) - 1e-13
    t = TIMES[TIMES[:, 0] < 8]
    outcomes = [(ends, "lapse", l[:-1] * rates["lapse"])] + [
        (t.ravel(), cause, (by_year(l[:-1] * rates[cause], t // 1) * W * STEP).ravel())
        for cause in ("death", "accident")
    ]
    values = np.concatenate([value(t, cause) for t, cause, _ in outcomes])
    chances = np.concatenate([chance * (t > plain.now) for t, _, chance in outcomes])
    assert_moments(L, values, chances / chances.sum())
    assert L.at_death(2.9, cause="accident") == pytest.approx(value(np.array(2.9), "accident"))
    if cm.CONTINUOUS not in (plain.benefit_frequency, plain.premium_frequency):
        limit = np.median(values[chances > 0]) + 1e-6
        assert L.cdf(limit) == pytest.approx(
            chances[values <= limit].sum() / chances.sum(), abs=1e-12
        )
