"""Give each lane its own sample of the demands and the roughness."""

from wdn_opt.arrays import Floats
from wdn_opt.compiled import part
from wdn_opt.compiled.lanes import LANES
from wdn_opt.hydraulics.native.system import PipeWork
from wdn_opt.problem.model import Samples


@part
def vary_pipes(samples: Samples, block: int, sizes: PipeWork) -> None:
    for lane in range(LANES if samples.roughness.shape[1] else 0):
        sample = _sample_in(samples, block, lane)
        for link in range(samples.roughness.shape[1]):
            sizes.resistance[link, lane] *= samples.resistance[sample, link]
            if sizes.roughness[link, lane]:  # only Darcy-Weisbach has it
                sizes.roughness[link, lane] *= samples.roughness[sample, link]


@part
def vary_demands(samples: Samples, block: int, lane: int, demand: Floats) -> None:
    if samples.demand.shape[1]:
        sample = _sample_in(samples, block, lane)
        for junction in range(samples.demand.shape[1]):
            demand[junction, lane] *= samples.demand[sample, junction]


@part
def _sample_in(samples: Samples, block: int, lane: int) -> int:
    """Spare lanes repeat the last row."""
    return samples.number[min(block * LANES + lane, len(samples.number) - 1)]
