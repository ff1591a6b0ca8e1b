"""The constants that steer the rounds. They decide speed and how near the optimum a solve ends, and never
what counts as secure.

Unless it says otherwise, a distance is a share of its limit's scale.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    # When the rounds have converged
    unforeseen_excess: float = 5e-5  # half of what a secure state may have, so that it is secure with room
    unforeseen_share: float = 0.012  # of an AC margin for a probability, which it raises by under a tenth
    cost_tolerance: float = 4e-5  # of the cost; well under the 1e-4 to which published optima are given
    penalty_tolerance: float = 2e-4  # of the priced excess, which is far less smooth than the cost
    shortfall_tolerances: float = 10.0  # the objective may be this many tolerances above the prediction
    clearly_better: float = 5.0  # tolerances by which a dispatch must beat a settled one; less may be noise

    # The proximal weight, in $/h per p.u.², stands in for the curvature that the cuts lack
    first_proximal: float = 100.0  # enough to keep the first steps near where the outages' cuts were made
    first_proximal_intact: float = 0.1  # the intact state's cuts are nearly exact, and need next to none
    largest_proximal: float = 1e9  # beyond it the master is too badly scaled to solve
    poor_step: float = 0.5  # a round that lost this share of the predicted gain went too far
    good_step: float = 0.2  # one that lost less than this could have gone further
    stiffening: tuple[float, float] = (2.0, 1000.0)  # after a poor step; a secant alone can be wild
    loosening: float = 4.0  # after a good step
    creeping: int = 3  # and from this many middling ones in a row on, or a long slope would take them all day
    timid_step: float = -0.3  # one that gained this much more than predicted had too much of the cuts' bend
    least_proximal: float = 1e-3  # a smaller weight changes nothing, and takes rounds to raise again
    nearly_settled: float = 5.0  # tolerances; with less left to gain, short steps remove the last excess
    braking: tuple[float, float] = (5.0, 100.0)  # the weight then rises by as much as that excess must fall
    patience: int = 2  # rounds in a row that may gain nothing; the second often mends what the first broke
    cliff: float = 0.01  # with more unforeseen excess, such a round is a setback; less is cheap to mend
    most_setbacks: int = 10  # in a solve, before steps only shorten; smooth problems have fewer
    most_setbacks_at_limits: int = 5  # where units saturate; there every long step meets some corner
    fading: float = 1.3  # the weight's rise in each round after that; a far cliff would take them all day
    fresh_proximal: float = 1e3  # at most, once a state that early rounds skipped is found far past a limit;
    most_fresh_starts: int = 2  # so often in a solve
    real_gain: float = 0.1  # tolerances; a smaller gain over the best dispatch is none
    rejection: float = 10.0  # the weight's rise when the rounds go back to the best dispatch

    # Which states a round screens
    selective_from: int = 500_000  # states × buses of a step; below that a whole screen is too cheap to save
    ac_work: int = 40  # AC margins may take this many times the work of linear ones, and count so towards it
    ac_work_at_limits: int = 160  # likewise, where units saturate
    shortlist: int = 4  # times the outages that triage picks; most rounds rank only those again
    fresh_for: int = 2  # rounds after a triage of all outages, in which another would find little
    still_moving: float = 3e-3  # with more unforeseen excess than this, new outages may have become the worst
    whole_screen_cost: float = 5.0  # in selective ones; that much time is kept back before a deadline

    # Rough rounds, with linear margins, go first on a large grid
    rough_above: float = 0.1  # while a round has so much unforeseen excess; the next has about a third of it
    most_rough_rounds: int = 10

    # Which checks become cuts
    new_per_check: int = 2  # outages that a round adds; the second is the likeliest to be the next worst
    tie: float = 2e-5  # an outage must be worse than one with a cut by this, which the rounds would let pass,
    tie_of_room: float = 0.25  # or by this share of that cut's distance from binding
    near: float = 0.05  # a check this close to being exceeded is reported, as the next step may reach it
    covered_by: float = 1e-3  # an intact active limit needs no cut if an outage is worse by this much
    tightening: float = 1e-3  # at most, of the cuts whose margins are the last to settle
    tightening_std: float = 0.03  # of the deviation, with AC margins; that gives up a tenth of the budget
    tightening_worth: float = 2e-5  # of the cost, for all of them: half the tolerance, so no optimum moves

    # How a cut is modelled
    negligible: float = 1e-5  # a term that moves a cut by less over a typical step is dropped
    minor_term: float = 2e-4  # one that moves it by less is minor, and stays out of the matrices
    minor_at_limits: float = 2e-3  # likewise, where units saturate,
    minor_of_room: float = 0.3  # and this share of the cut's distance from binding on top
    most_terms: int = 300  # and so do all but a cut's largest, or dense cuts would fill the master's factors
    switching_step: float = 0.02  # p.u. of voltage; cuts foresee the switching of a bus that is this near,
    most_switches: int = 32  # of so many in a state
    steps_from_limit: tuple[float, float] = (0.01, 0.1)  # of a unit's range; see `Saturation.by_schedule`
    # A margin's slope costs a power flow, so only these cuts get it:
    binds: float = 0.02  # after an outage, those this close to their bound;
    dear: float = 0.05  # in the intact state, those whose price is above this share of the excess price.

    # Outages that have no solution
    pursuit_rounds: int = 3  # for each; one that is not back by then rarely comes back
    hopeless: float = 0.3  # if the master foresees this share of the way still to go, it is beyond repair
    pursuit_weight: float = 20.0  # p.u. of excess that it is worth to make a whole outage solvable
    pursuit_beyond: float = (
        0.03  # a cut asks for this much more, so that the solution is not at the very edge
    )

    # What the master leaves out until a solution breaks it; a solver pays for each in every iteration
    awake_from: float = 0.45  # of a hard limit; few flows grow by more in one round

    # The probabilities under a joint constraint
    joint_solves: int = 12  # enough to bisect four decades down to `joint_bracket`
    allocating_solves: int = 2  # the first of them; then only the level is tuned, or it would never settle
    joint_close: float = 0.07  # a rate this share under the target is on it, within its sampling error
    joint_bracket: float = 1.03  # levels this close give the same count of samples
    tuned_states: int = 12  # the outages with the most probability on their limits; the final check has all
    least_allocation: float = 0.02  # of the largest, so that a limit with no price yet stays affordable


TUNING = Tuning()
