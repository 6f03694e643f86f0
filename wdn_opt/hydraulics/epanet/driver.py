"""The compiled loop that puts designs through one open EPANET project."""

from wdn_opt.arrays import Designs, Floats, Ints
from wdn_opt.compiled import kernel, part
from wdn_opt.compiled.blocks import copy_row, copy_where, rows_differ
from wdn_opt.compiled.foreign import call
from wdn_opt.compiled.lanes import LANES, in_every_lane, load, spread, store
from wdn_opt.hydraulics.engine import IDLE, Solution
from wdn_opt.hydraulics.epanet.balance import balance
from wdn_opt.hydraulics.epanet.model import (
    FILLED,
    IS_TAKEN_OUT,
    LAST_STEP,
    PAUSES,
    TAKEN,
    TIME,
    Cursor,
    Functions,
    Model,
    Pipes,
    link_value,
    node_value,
)
from wdn_opt.hydraulics.epanet.period import FAILED, advance, begin, save_onset, set_extra_demands
from wdn_opt.hydraulics.periods import (
    has_recurred,
    phase_of,
    record_course,
    record_peak,
    record_pumping,
)
from wdn_opt.hydraulics.pumping import Tariff, bill_and_power, total_demand
from wdn_opt.hydraulics.recording import record, record_slowest
from wdn_opt.hydraulics.tank_rules import most_pauses
from wdn_opt.network import toolkit as en
from wdn_opt.problem.model import NONE, Incidents

CLOSED, OPEN = 0.0, 1.0  # numba would compile `_set_service` once for True and again for False
_CUT_OFF_HEAD = -1e6  # m
_LANE = 2  # the row of `marks` that singles out a lane


@kernel
def solve_designs(
    f: Functions,
    model: Model,
    pipes: Pipes,
    tariff: Tariff,
    designs: Designs,
    incidents: Incidents,
    onsets: Floats,
    rows: Ints,
    column: int,
    cursor: Cursor,
    out: Solution,
) -> bool:
    """Returns False if the cursor's steps are full. Called again, it goes on from there."""
    for place, row in enumerate(rows):
        fire, (block, lane) = (incidents.hydrant[row], incidents.flow[row]), divmod(row, LANES)
        if len(onsets[row]) and not onsets[row, 0]:
            continue
        if not cursor.place[TAKEN]:
            if place == 0 or rows_differ(designs[row], designs[rows[place - 1]]):
                set_pipes(f, model, pipes, designs[row])
            cursor.place[IS_TAKEN_OUT] = _set_service(f, model, incidents.outage[row], CLOSED)
            cursor.place[TIME], cursor.place[LAST_STEP] = model.onset * bool(len(onsets[row])), 0
            begin(f, model, onsets[row], out.storage[block, column], lane)
        if not _simulate(f, model, tariff, fire, cursor, out, (block, column), lane):
            return False
        cursor.place[TAKEN] = cursor.place[PAUSES] = 0
        if cursor.place[IS_TAKEN_OUT]:
            _set_service(f, model, incidents.outage[row], OPEN)
    return True


@kernel
def run_up(f: Functions, model: Model, storage: Floats, onsets: Floats, is_overdue: Ints) -> None:
    """Solve the ordinary period, and keep its state at each onset."""
    begin(f, model, onsets[0, :0], storage, 0)
    set_extra_demands(f, model, (NONE, 0.0), False)
    time = kept = 0
    for _ in range(model.most_steps):
        if is_overdue[0] or not balance(f, model):
            break
        if time >= model.onset + model.spacing * kept:
            save_onset(f, model, storage, onsets[kept])
            kept += 1
            if kept == len(onsets):
                break
        seconds = advance(f, model, time, model.onset + model.spacing * kept, storage, 0)
        if seconds == FAILED:
            break
        time += seconds


@kernel
def set_pipes(f: Functions, model: Model, pipes: Pipes, design: Designs) -> None:
    for i in range(len(pipes.link)):
        number, option = model.link_number[pipes.link[i]], design[pipes.decision[i]]
        diameter, roughness = pipes.diameter[i, option], pipes.roughness[i, option]
        if diameter > 0:
            data = number, pipes.length[i], diameter, roughness, pipes.minor_loss[i]
            call(f.setpipedata, model.handle, data)
        if pipes.is_optional[i]:
            status = OPEN if diameter > 0 and not model.is_closed[pipes.link[i]] else CLOSED
            call(f.setlinkvalue, model.handle, (number, en.INITIAL_STATUS, status))


@part
def _set_service(f: Functions, model: Model, link: int, status: float) -> bool:
    """Returns whether that changed anything."""
    if link == NONE or model.is_closed[link]:
        return False
    was_open = link_value(f, model, model.link_number[link], en.INITIAL_STATUS) > 0
    call(f.setlinkvalue, model.handle, (model.link_number[link], en.INITIAL_STATUS, status))
    return was_open != (status == OPEN)


@part
def _read(f: Functions, model: Model, cursor: Cursor, lane: int) -> None:
    for node, number in enumerate(model.node_number):
        cursor.head[node, lane] = node_value(f, model, number, en.HEAD) * model.head_unit
    for link, number in enumerate(model.link_number):
        flow = link_value(f, model, number, en.FLOW) * model.flow_unit
        cursor.flow[link, lane] = flow or IDLE * link_value(f, model, number, en.STATUS)
    # EPANET 2.2 leaves such a valve open below its setting if nothing else feeds what lies beyond.
    for link, start, end in model.sustaining:
        setting = link_value(f, model, model.link_number[link], en.SETTING)
        held = model.elevation[start] + setting * model.pressure_unit
        if setting > 0 and cursor.flow[link, lane] > 0 and cursor.head[start, lane] < held - 0.01:
            cursor.flow[link, lane], cursor.head[end, lane] = 0.0, _CUT_OFF_HEAD


@part
def _simulate(
    f: Functions,
    model: Model,
    tariff: Tariff,
    fire: tuple[int, float],
    cursor: Cursor,
    out: Solution,
    at: tuple[int, int],
    lane: int,
) -> bool:
    """From the cursor's place. Returns whether it is over."""
    place = cursor.place
    store(cursor.marks, _LANE, 0.0)
    cursor.marks[_LANE, lane] = 1.0
    while place[TAKEN] < model.most_steps and not (cursor.is_overdue[0] and place[TAKEN]):
        if 0 < place[FILLED] == len(cursor.steps.time):
            return False
        time, place[TAKEN] = place[TIME], place[TAKEN] + 1
        if time - place[LAST_STEP] <= model.onset:
            set_extra_demands(f, model, fire, time >= model.onset)
        is_sound, is_settled, bill, power = balance(f, model), False, 0.0, 0.0
        if time >= model.onset or not is_sound:
            _read(f, model, cursor, lane)
            is_settled = _record(f, model, tariff, time, cursor, out, at)
            bill, power = _pumping(
                f, model, tariff, phase_of(model, time), cursor, out.duty[at], lane
            )
        if time >= model.onset and is_sound and len(cursor.steps.time):
            _keep_step(cursor, time + model.offset, lane)
        is_last = time >= model.end or is_settled or not is_sound
        seconds = 0 if is_last else advance(f, model, time, model.onset, out.storage[at], lane)
        if time >= model.onset:
            elapsed = time - model.onset
            rates = bill, power, _leak(model, cursor.head, lane)
            record_pumping(model, out.pumping[at], lane, rates, elapsed, max(seconds, 0))
        place[PAUSES] = 0 if seconds else place[PAUSES] + 1
        if is_last or seconds == FAILED or place[PAUSES] > most_pauses(len(model.tanks)):
            out.converged[at[0], at[1], lane] = is_sound and is_last
            break
        place[TIME], place[LAST_STEP] = time + seconds, seconds
    return True


@part
def _keep_step(cursor: Cursor, time: int, lane: int) -> None:
    row = cursor.place[FILLED]
    cursor.steps.time[row], cursor.place[FILLED] = time, row + 1
    copy_row(cursor.head[:, lane], cursor.steps.head[row])
    copy_row(cursor.flow[:, lane], cursor.steps.flow[row])


@part
def _record(
    f: Functions,
    model: Model,
    tariff: Tariff,
    time: int,
    cursor: Cursor,
    out: Solution,
    at: tuple[int, int],
) -> bool:
    """Returns whether the state has recurred."""
    demand = spread(total_demand(tariff.patterns, model.by_pattern, phase_of(model, time)))
    is_first, is_due = spread(time) <= model.onset, load(cursor.marks, _LANE) > 0.0
    least, tanks = model.least_head, model.tank_nodes
    record(out, at, cursor.head, cursor.flow, least, tanks, demand, cursor.marks, is_first, is_due)
    record_slowest(out.slowest_flow[at], cursor.flow, is_due)
    copy_where(cursor.head, out.last_head[at], is_due)
    elapsed = spread(float(time - model.onset))
    record_course(out, at, model, tariff.links, tanks, cursor.head, cursor.flow, elapsed, is_due)
    return not in_every_lane(
        ~has_recurred(model, out.pumping[at], cursor.head, cursor.before, elapsed, is_due)
    )


@part
def _pumping(
    f: Functions, model: Model, tariff: Tariff, time: int, cursor: Cursor, out: Floats, lane: int
) -> tuple[float, float]:
    bill = power = 0.0
    for pump, number in enumerate(tariff.first_model):
        speed = link_value(f, model, model.link_number[tariff.pumps[number].link], en.SETTING)
        own = bill_and_power(tariff, number, speed, time, cursor.head, cursor.flow, lane)
        record_peak(out, pump, lane, own[1])
        bill, power = bill + own[0], power + own[1]
    return bill, power


@part
def _leak(model: Model, head: Floats, lane: int) -> float:
    leak, emitters = 0.0, model.emitters
    for number, node in enumerate(emitters.node):
        pressure = max(head[node, lane] - model.elevation[node], 0.0)
        leak += (pressure / emitters.resistance[number]) ** (1 / emitters.exponent)
    return leak
