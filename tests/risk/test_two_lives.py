"""The loss on two lives, against a double integral of the plain payments."""

import numpy as np
import pytest

import commute as cm
from tests.risk import draws
from tests.risk.paths import STEP, TIMES, W, X
from tests.risk.test_one_life import assert_moments

CONTINUOUS = {"benefit_frequency": cm.CONTINUOUS, "premium_frequency": cm.CONTINUOUS}
KINDS = ["joint", "last", "last_to_first_death", "by_order", "reversionary", "half", "half_either"]


class Couple:
    """A drawn policy on two lives, and its loss for any two times of death."""

    def __init__(self, seed, kind):
        self.random = random = np.random.default_rng(seed)
        rule, self.shock, self.kind = draws.pick(random, draws.RULES), 0.1 * (seed % 2), kind
        self.lives = [draws.life(random, rule) for _ in range(2)]
        tables = [cm.LifeTable.from_qx(life.q) for life in self.lives]
        benefits = "a" if kind in KINDS[4:] else None if kind in KINDS[:3] else "dm"
        options, self.arguments, interest, self.plain = draws.contract(
            random, benefits, kind in KINDS[:2]
        )
        if kind == "reversionary":
            options["guarantee"] = self.plain.guarantee = 0
        if kind == "last_to_first_death":
            options["premiums_until"] = "first_death"
        self.by_cause = {"first": self.plain.death, "second": 70.0, "both": 20.0}
        if kind == "by_order":
            options["death_benefit"] = self.by_cause
        self.basis = cm.Basis(self._table(*tables), interest, rule)
        self.policy = cm.Policy(self.lives[0].age, second_age=self.lives[1].age, **options)

    def _table(self, *tables):
        if self.kind.startswith("half"):
            reduces_on = "either" if self.kind == "half_either" else "first"
            return cm.joint_and_survivor(*tables, 0.5, reduces_on, self.shock)
        make = {"joint": cm.joint_life, "reversionary": cm.reversionary}
        return make.get(self.kind, cm.last_survivor)(*tables, self.shock)

    def value(self, times, x, y, by_shock):
        """The loss if the lives die at times[x] and times[y], the later perhaps by the shock."""
        plain, kind, in_order = self.plain, self.kind, times[x] < times[y]
        early, late = np.where(in_order, x, y), np.where(in_order, y, x)
        premiums, annuities = plain.premiums(times), plain.annuities(times)
        in_force = plain.while_in_force(times)
        if kind in ("joint", "last"):
            return plain.value(times)[early if kind == "joint" else late]
        if kind == "last_to_first_death":
            return (plain.value(times) + premiums)[late] - premiums[early]
        if kind == "by_order":
            claims = np.array([plain.claims(times, each) for each in self.by_cause.values()])
            return claims[np.where(by_shock, 2, in_order), late] + (in_force - premiums)[late]
        if kind == "reversionary":
            return (annuities + in_force)[y] - (annuities + premiums)[early]
        in_full = annuities[x if kind == "half" else early]
        return (in_full + annuities[late]) / 2 + in_force[late] - premiums[early]

    def outcomes(self):
        """Values and chances at the nodes of the squares and triangles that the steps make."""
        now, shock = self.plain.now, self.shock
        t = TIMES[(TIMES[:, 0] > now) & (TIMES[:, 0] < 8)]
        corner = t[..., None] - STEP * X[:, None] * (1 - X)
        times, nodes = np.append(t, corner), np.arange(t.size)
        weights = np.tile(W * STEP, len(t))
        early, late = np.nonzero(nodes[:, None] // len(X) < nodes // len(X))
        area = np.append(
            weights[early] * weights[late], np.tile(np.outer(X * W, W).ravel(), len(t)) * STEP**2
        )
        early, late = (
            np.append(early, t.size + np.arange(corner.size)),
            np.append(late, nodes.repeat(len(X))),
        )

        spared = np.exp(-shock * (times - now))
        dying = [life.density(times, now) for life in self.lives]
        alive = [life.alive(times) / life.alive(now) for life in self.lives]
        values = [self.value(times, nodes, nodes, True)]
        chances = [weights * (shock * spared * alive[0] * alive[1])[nodes]]
        for one, x, y in ((0, early, late), (1, late, early)):
            endings = {False: dying[1 - one]} | ({True: shock * alive[1 - one]} if shock else {})
            for by_shock, ending in endings.items():
                values.append(self.value(times, x, y, by_shock))
                chances.append(area * dying[one][early] * (ending * spared)[late])
        return np.concatenate(values), np.concatenate(chances)


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(KINDS * 4)))
def test_the_loss_agrees_with_a_double_integral(seed, kind):
    couple = Couple(seed, kind)
    L, (values, chances) = (
        cm.loss(couple.policy, couple.basis, **couple.arguments),
        couple.outcomes(),
    )
    assert_moments(L, values, chances)
    times = np.append(couple.random.uniform(couple.plain.now, 8, 20), 4.321)
    x, y = np.append(np.arange(10), 20), np.append(np.arange(10, 20), 20)
    expected = couple.value(times, x, y, x == y)
    assert L.at_death(times[x], times[y]) == pytest.approx(expected, rel=1e-10, abs=1e-8)
    # Nodes count a smooth distribution only roughly, but one of point masses exactly.
    smooth = cm.CONTINUOUS in (couple.plain.benefit_frequency, couple.plain.premium_frequency)
    limit = couple.random.choice(values, p=chances / chances.sum()) + 1e-6
    assert L.cdf(limit) == pytest.approx(
        chances[values <= limit].sum(), abs=0.01 if smooth else 1e-10
    )


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("alive", ["first", "second"])
def test_a_survivor_has_the_loss_of_a_single_life_with_no_more_premiums(seed, alive):
    couple = Couple(2 * seed, "last_to_first_death")
    L = cm.loss(couple.policy, couple.basis, **couple.arguments, alive=alive)
    plain, life = couple.plain, couple.lives[alive == "second"]
    values = plain.value(TIMES) + plain.premiums(TIMES)
    assert_moments(L, values, life.density(TIMES, plain.now) * W * STEP)
    assert L.at_death(TIMES[100, 3]) == pytest.approx(values[100, 3])


def forces(make, shock=0):
    tables = (cm.LifeTable.from_law(cm.ConstantForce(mu)) for mu in (0.2, 0.3))
    return cm.Basis(make(*tables, common_shock=shock), cm.Interest.from_force(0.05))


def test_a_continuous_last_survivor_insurance_has_the_distribution_of_the_second_death():
    policy = cm.Policy.whole_life(0, second_age=0, **CONTINUOUS)
    Z, t = cm.present_value(policy, forces(cm.last_survivor, 0.1)), np.array([0.3, 4.7, 30])
    either = np.exp(-0.3 * t) + np.exp(-0.4 * t) - np.exp(-0.6 * t)
    assert Z.cdf(np.exp(-0.05 * t)) == pytest.approx(either, rel=1e-10)
    assert Z.ppf(either[:2]) == pytest.approx(np.exp(-0.05 * t[:2]), rel=1e-10)
    assert Z.at_death(t) == pytest.approx(np.exp(-0.05 * t), rel=1e-12)


@pytest.mark.parametrize("y", [0, 0.01, 1.7, 9])
def test_a_continuous_reversionary_annuity_has_the_distribution_of_a_double_integral(y):
    policy = cm.Policy.annuity(0, second_age=0, benefit_frequency=cm.CONTINUOUS)
    Y = cm.present_value(policy, forces(cm.reversionary))
    # With z = v^T(x), Y > y if v^T(y) < z - δ y; and v^T has the distribution function z^(μ/δ).
    z = 0.05 * y + (1 - 0.05 * y) * X
    above = (1 - 0.05 * y) * (4 * z**3 * (z - 0.05 * y) ** 6) @ W
    assert Y.cdf(y) == pytest.approx(1 - above, abs=1e-10)


def test_a_quantile_that_depends_on_two_deaths_is_a_value_that_can_happen():
    table = cm.LifeTable.from_qx([0.5, 0.5, 1])
    policy = cm.Policy.annuity(0, second_age=0)
    Y = cm.present_value(policy, cm.Basis(cm.joint_and_survivor(table, table, 0.5, "either"), 0))
    # Y is the mean of two counts of payments, each 1, 2 or 3 with chances 1/2, 1/4 and 1/4.
    assert Y.ppf([0, 0.25, 0.26, 0.5, 0.8, 0.9, 1]).tolist() == [1, 1, 1.5, 1.5, 2, 2.5, 3]
    assert Y.cdf([0.9, 1, 1.5, 2, 2.5, 3]) * 16 == pytest.approx([0, 4, 8, 13, 15, 16])


def test_a_value_that_depends_on_both_deaths_asks_for_both():
    policy = cm.Policy.whole_life(0, second_age=0, premiums_until="first_death")
    L = cm.loss(policy, forces(cm.last_survivor))
    with pytest.raises(cm.InputError, match="Give second_time="):
        L.at_death(3)
    with pytest.raises(cm.InputError, match="their order is the cause"):
        L.at_death(3, 4, cause="first")


def test_a_contingent_insurance_pays_only_if_the_right_life_dies_first():
    policy = cm.Policy.whole_life(0, {"first": 1}, second_age=0, **CONTINUOUS)
    Z = cm.present_value(policy, forces(cm.joint_life))
    assert Z.moment(2) == pytest.approx(0.2 / 0.6, rel=1e-11)
    assert Z.cdf(0) == pytest.approx(0.6, rel=1e-11)
    assert Z.at_death([2, 3], [3, 2]) == pytest.approx([np.exp(-0.1), 0])
    assert Z.at_death(2, cause="second") == 0
