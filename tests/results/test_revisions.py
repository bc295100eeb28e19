import pandas as pd
from helpers.order_cases import with_record
from helpers.report_cases import two_islands

from pp_blackstart.results.revisions import revisions


def changes(plan):
    return [(one.kind, one.instruction, one.old_period, one.new_period) for one in revisions(plan._record)]


def test_damage_drops_the_steps_behind_it_and_brings_the_others_forward():
    assert changes(two_islands()) == []
    assert changes(two_islands().replan(1, {"line": [4]})) == [
        ("dropped", "Energise line 4 from bus 5 to bus 4", 1, None),
        ("dropped", "Pick up load 3 at bus 4", 1, None),
        ("earlier", "Energise line 1 from bus 1 to bus 2", 2, 1),
        ("earlier", "Pick up load 1 at bus 2", 2, 1),
        ("earlier", "Energise line 2 from bus 2 to bus 3", 3, 2),
        ("earlier", "Pick up load 2 at bus 3", 3, 2),
    ]


def test_a_repeated_step_is_paired_with_the_one_in_its_own_period():
    def pickups(shares):
        row = two_islands().actions.query("action == 'pick up'")[:1]
        return pd.concat([row.assign(period=t, share=s, p_mw=s) for t, s in shares.items()], ignore_index=True)

    plan = with_record(
        two_islands(), earlier_actions=pickups({1: 0.2, 2: 0.5}), actions=pickups({2: 0.6, 3: 0.9, 4: 1})
    )
    assert [(kind, old, new) for kind, _, old, new in changes(plan)] == [
        ("new", None, 4),
        ("later", 1, 3),
        ("altered", 2, 2),
    ]
    assert changes(plan)[2][1].endswith("(0.6 MW) (before: Pick up load 0 at bus 1 to 50 % of its demand (0.5 MW))")
