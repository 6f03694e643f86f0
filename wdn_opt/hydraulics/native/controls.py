"""Simple controls that watch a junction's pressure. EPANET tries them once heads settle."""

import numpy as np

from wdn_opt.arrays import Floats
from wdn_opt.compiled import part
from wdn_opt.compiled.lanes import Mask, differs, load, no_lanes, store, where
from wdn_opt.hydraulics.native.system import FAILED, HEAD_TOLERANCE, NO_SETTING, PIPE, PUMP, States


@part
def apply_controls(
    controls: np.ndarray, devices: np.ndarray, states: States, head: Floats, is_due: Mask
) -> Mask:
    """Returns the lanes in which a control changed something."""
    changed = no_lanes()
    for control in controls:
        number, kind = control.device, devices[control.device].kind
        status, setting = load(states.status, number), load(states.setting, number)
        is_new = differs(status, control.status)
        if kind == PUMP or (kind > PIPE and control.setting > NO_SETTING):
            is_new = differs(setting, control.setting)
        elif kind > PIPE:
            is_new = is_new | differs(setting, control.setting)
        is_met = control.side * (load(head, control.node) - control.head) >= -HEAD_TOLERANCE
        acts = is_due & is_met & is_new & (status > FAILED)
        store(states.status, number, where(acts, control.status, status))
        store(states.setting, number, where(acts, control.setting, setting))
        changed = changed | acts
    return changed
