"""The numbers that tune the default search, each with its reason.

A pair is a range: from first to last, from least to most, or to draw from where no one value suits
every network. benchmarks/ablation.py switches parts off by setting these.
"""

from typing import Any

import numpy as np

# Time, as a multiple of what the budget's evaluations alone would take
DESCENT_TIME = 1.0  # for least cost. Twice that within the default budget, where descents gain most
CHEAP_END_TIME = 0.03  # for a front, whose cheap end annealing goes on improving
WEIGHTED_SUM_TIME = 0.9  # none for entropy alone, to which they add nothing after the ascents
FIRST_STEPS, FIRST_STEPS_PER_DECISION = 2000, 150  # the lesser finds the textbooks' optima unaided
FEWEST_CHEAP_END_STEPS = 200  # with 60, the cheap end was up to 10% too high; 300 did no better
ASCENT_SHARE = 0.35  # of the budget. On KL, 0.22 and 0.65 both did worse
CHEAP_END_UNTIL, ASCENT_UNTIL = 0.2, 0.7  # in urgency, or a large budget would use up a time limit
EXPLORING = 1.0  # the share of the last rounds that go to Pareto local search, rising from none
ROUNDS = 4  # of quick branches between merges: a merge takes about as long as a small round

# Sequential linearisation
REACH = 2  # sizes up or down in one step, beyond which the pipes' effects no longer add up
FIRST_LIMITS, MORE_LIMITS = (
    16,
    48,
)  # watched at first, and added in a round: each slows the knapsack
WATCHED_LIMITS, CUTTING_ROUNDS = 192, 4  # bound the time that one step can take
OVERSHOOT = 1e-3  # m, so that a repair does not stop a rounding error short
FIRST_SAFETY = 0.002, 0.02  # low enough to reach designs that only just hold
SAFETY_GROWTH, MOST_FAILURES = 2.5, 5  # take the safety factor from those to 20% or more
MENDS_AFTER = 2  # failures, if a descent has not yet met the limits: then it stops saving
WEIGHTED_SUM_SAFETY = 0.02, 0.1  # higher, since these steps get no second try
EXTRAPOLATED_STEPS, GRACE_STEPS = 5.0, 2  # a descent that could not catch up in so many is ended,
NEAR_PARENT = 0.002  # unless it would come this near, where the knapsack's chance decides
LARGE_SAVING = 0.005  # of the cost: after such a step the estimates are too stale to fine-tune on

# The knapsack. A pass has its sweeps, penalty rate, noise on costs, and share before it closes.
ROUGH_PASS, ROUGH_COLUMNS = (12, 0.35, 0.2, 1.0), 1000  # only has to find the multipliers
CORE_PASS, CORE_COLUMNS = (40, 0.12, 0.2, 0.65), (40, 400)  # slow, on columns near break-even
LOCAL_PASS, LOCAL_COLUMNS, LOCAL_PASSES = (50, 0.25, 0.4, 0.8), 32, 24  # as long in all as those
PART_OF_REACH = 0.5  # of what all pipes together could do for a limit: the cheap part
TOUCHING = 0.03  # of a column's cost: what its effect on a limit must be worth to be local to it
UNDISTURBED_ODDS, UNDISTURBED_FLOOR = 0.8, 3.0  # a repair mostly leaves sound corners as they are

# Iterated local search
STEPS_PER_DESCENT, DESCENTS = 200, (2, 16)  # side by side: each has time for some 20 restarts
LINEAGES, ONE_LINEAGE_FROM = 8, 0.77  # at first, to try several layouts; and a share of the steps

# Simulated annealing
MOVES = "trade", "shift", "reroute", "difference", "graft"
TRIES_PER_DECISION, CHAINS = 120, (8, 256)  # as many chains as can each be given so many tries
FEWEST_ROUNDS, LARGEST_ROUND = 150, 2048  # large rounds hide Python's time, and 300 did no better
TEMPERATURES = 0.15, 0.02  # in typical one-size steps of cost; a hotter start did no better
FIRST_PENALTY = 0.1  # of an objective's range, for a metre missing at every junction
ALLOWANCES = 0.1, 100.0  # m of deficit, where that is an objective
PENALTY_RATE = 0.025  # in a round, so that a chain crosses a limit every few dozen rounds

# With equipment: which walks. Temperatures and penalties are shares of the cost.
KICKS = "", "drop", "swap", "swap", "buy", "drop buy", "swap buy", "reroute", "cross", "afresh"
EASING, DRAWN_KICKS = 0.3, 3  # the odds of ample operation too; and draws, to find a new purchase
ELITE, NEAR_BEST = 12, 0.02  # designs; and the gap at which one has a quarter of the odds
ROUNDS_PER_PART, FEWEST_WALK_ROUNDS = 1.4, 8  # a few pumps need short walks, and schedules long
WALK_LENGTHS = 0.5, 2.0  # times that
WALK_TEMPERATURES, WALK_PENALTIES = (0.001, 0.008), (0.005, 0.03)  # at first; lower, tanks empty
RACING, RACERS = 0.6, (8, 4, 4)  # the odds of a race between kicks; and those left after each heat
FRONT_SHARE, LEAST_SPAN = 0.85, 0.1  # of a front's walks, which are short; and of a benefit's size
BENEFIT_PRICES = 0.3, 8.0  # times the front's mean slope, from its cheap end to beyond the other

# One walk
PIPE_MOVES = "narrow", "narrow", "relay", "trade", "shift"  # linearisation sees to the widening
PIPE_ODDS, ONE_CHANGE = 4.0, 0.5  # about half the children change pipes; and half, only one thing
HANDING_OVER = 0.3  # of the children, where several pumps have schedules
FOCUS = 0.8  # of those moves start near the work that a design has, where that is on few pipes
COOLING, PENALTY_SWING = 20.0, 300.0  # over a walk. The swing ends any breach that can be mended
LONGEST_WALK = 3  # times its planned rounds
PATIENCE, LEAST_GAIN = 4, 1e-4  # rounds without gaining that share, after the planned ones
HOPELESS = 0.03  # above the best: such a walk ends half way, since few gain that much later
MOST_ABOVE_BEST = 0.15  # a child that would cost more is not solved, however much it mends
BILL_SAVING = 0.03  # what one change may take off the energy bill, which is known only by solving
GUIDED_EVERY, PARTIAL_STEPS = 2, 2  # rounds, for a third of the time; and children with half a step
GUIDED_SAFETY, LENIENCY = (0.01, 0.4), (0.05, 1.0)  # high, as two moments of a period miss much

ONLY_MENDING = 0.4  # of the steps from a design that fails try no saving, which could fail anew
GUIDED_TIME, MOST_GUIDED = 0.7, 6  # of a round's solving, and steps: the other lanes try equipment
BUILDING_SPAN = 100.0  # m of violation, beyond which it tells only of tanks that have run dry
STUCK, BUILDING_RATE = 0.9, 1.0  # while so much of the violation is left, the penalty doubles
EARLY_WALKS = 0.2  # of all rounds so far, beyond the fewest: a result comes soon, and better later
AMPLE_ODDS = 0.3  # while nothing holds: a walk from large pipes tests whether anything can
NEW_TANK_ODDS = 0.1  # and later, where tanks may be built
PIPES_FIRST_PATIENCE = (
    25,
    8,
)  # steps without a gain; and fewer while the pipes seem not to be enough
PHASE_PATIENCE = 2.5, 2.0  # by rung: the work without a gain that ends a phase, in promotions,
PHASE_SHARE, LEAST_NEWS = (
    0.1,
    0.005,
)  # but at least this share of all work; and the gain that counts
MENDING = 3  # times shorter and colder, for a design that fails only since the ladder has changed
MENDABLE, MENDING_PRICE = 5.0, 0.03  # m of violation; and the share of the cost that 1 m takes

# Plans in stages
# Shares of the budget. The final design gets most, since the other baselines build on it.
BASELINE_SHARES = {"final design": 0.45, "put off": 0.05, "alone": 0.2}
BY_TRIAL_BASELINE_SHARES = {
    "final design": 0.35,
    "foresighted": 0.25,
    "operation": 0.02,
    "put off": 0.05,
    "alone": 0.13,
}
# Where a turn takes many seconds to begin, the baselines that only serve to compare are left out.
SLOW_BASELINE_SHARES = {"final design": 0.27, "foresighted": 0.55}
PLAN_DESCENT_TIME = 1.0  # as a multiple of what the rest of the budget's evaluations would take
FIRST_PLAN_STEPS = 0.35  # times the first steps of an ordinary search: each takes every stage
BY_TRIAL_DESCENTS = 0.2  # times as many steps, since they cannot see equipment or later days
QUICK_PLAN_BATCH, FEWEST_PLAN_ROUNDS = 4, 24  # times a walk's batch, to hide Python's time
RETIMING = 0.3  # of the children move a job to another stage; half of those do nothing else
PLAN_MENDING = 10  # as MENDING, for a plan whose designs are slow to solve: hot walks got lost
OTHER_PLAN = 0.3  # the odds that a walk starts from a baseline or a lineage, and not the best
BUDGET_WEIGHTS = 1e-3, 1e3  # times the usual: from meeting the limits first, to the budgets first

# Gradient ascent
ASCENT_STEPS = 35  # more restarts beat longer ascents: 60 and 100 did worse
FEWEST_WAVES, MOST_ASCENTS = 5, 256  # each wave builds on the last; two waves did much worse
START_LEVELS = 0.25, 0.7  # of the way from the cheapest design's sizes to the largest
MOST_MAINS = 8  # laid or cut at a start. With none, the expensive end of a front is missed
ENTROPY_PRICES = 0.45, 60.0  # times what the cheapest design pays for each unit; 20 fell short
START_PRICES = (
    0.7,
    8.0,
)  # a start is the best design at this times its price: directions carry downward
OVERPRICING, SMOOTHING = (1.7, 5.5), (0.01, 0.06)  # at first, to let flows turn round
SETTLED_AT = 2 / 3  # of the steps, by when both have faded
FIRST_SPEEDS, LAST_SPEED = (0.5, 3.0), 0.12  # options in a step: slow keeps a start, fast leaves it
FORGETTING = 0.25, 0.1  # Adam's 1 - beta, far above its usual values since an ascent is short
MULTIPLIER_RATE, MULTIPLIER_FLOOR = 0.15, 2e-3  # in a step, and of the cost for each metre
NEAR_LIMIT, SPARE = 2.0, 0.1  # m: beyond the first they move at full rate; they aim for the second
BREACH_PRICE = 0.01  # of the cost for each metre, about what a repair costs


def log_uniform(
    between: tuple[float, float], random: np.random.Generator, count: int | None = None
) -> Any:
    """Draw from one of the ranges above, with every order of magnitude equally likely."""
    return between[0] * (between[1] / between[0]) ** random.random(count)
