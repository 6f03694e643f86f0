"""Shut links off in an open project, and bring them back. That is far quicker than a new file."""

from collections.abc import Iterator
from contextlib import contextmanager

from wdn_opt.arrays import Ints
from wdn_opt.hydraulics.epanet.model import Model
from wdn_opt.network import toolkit as en
from wdn_opt.network.model import Network


@contextmanager
def shut_off(
    project: en.Project, model: Model, network: Network, links: Ints, dry: Ints
) -> Iterator[Model]:
    """Each link must be closed already, or be a plain pipe or a throttle that nothing operates."""
    is_closed, flow = model.is_closed.copy(), model.extras.flow.copy()
    numbers = model.link_number[links[~is_closed[links]]].tolist()
    is_closed[links], flow[dry] = True, 0
    states = [
        (
            number,
            *(
                project.get("getlinkvalue", number, x)
                for x in (en.INITIAL_STATUS, en.INITIAL_SETTING)
            ),
        )
        for number in numbers
    ]
    demands = [
        (node + 1, place, project.get("getbasedemand", node + 1, place))
        for node in dry.tolist()
        for place in range(1, model.extras.number[node] + 1)
    ]
    for number in numbers:
        project.call("setlinkvalue", number, en.INITIAL_STATUS, 0.0)
    for node, place, _ in demands:
        project.call("setbasedemand", node, place, 0.0)
    yield model._replace(is_closed=is_closed, extras=model.extras._replace(flow=flow))
    valves = set(model.link_number[links[~network.is_pipe[links]]].tolist())
    for number, status, setting in states:
        project.call("setlinkvalue", number, en.INITIAL_STATUS, status)
        if number in valves and status and setting > 0:
            project.call("setlinkvalue", number, en.INITIAL_SETTING, setting)
    for demand in demands:
        project.call("setbasedemand", *demand)
