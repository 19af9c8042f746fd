"""The kernels that `power` gives the gradient search, and the threads that each takes."""

from gpuplan.backend.kernel import WARP, Cycle, Kernel
from gpuplan.backend.simd import LANES
from gpuplan.problems.power.anneal.gradient import (
    backpropagation,
    changes,
    costs,
    fitting,
    perturbation,
    undoing,
    update,
)
from gpuplan.problems.power.anneal.gradient.layout import Job
from gpuplan.search.gradient.population import VISIT_BLOCK
from gpuplan.search.gradient.problem import Kernels


def _warp_a_point(job: Job) -> int:
    population = job.population
    return population.groups * (population.points * WARP + job.protection.points * LANES)


def _thread_a_site(job: Job) -> int:
    population = job.population
    return population.groups * (population.sites + job.protection.points + job.overspill.networks) * LANES


def _block_a_site(job: Job) -> int:
    return job.population.groups * job.bounds.sites


_FOLDER = "power/gradient"
_PASSES = f"{_FOLDER}/backpropagation.cu"
GRADIENT = Kernel(_PASSES, backpropagation.add_power_gradient, block=VISIT_BLOCK, spread=_warp_a_point)
UPDATE = Kernel(
    f"{_FOLDER}/update.cu", update.update_sites, block_per_item=True, block=512, spread=_block_a_site
)
SURVEY = Kernel(_PASSES, backpropagation.survey_points, block=VISIT_BLOCK, spread=_warp_a_point)
CHARGE = Kernel(f"{_FOLDER}/costs.cu", costs.charge_costs, spread=_thread_a_site)
WEIGH = Kernel(f"{_FOLDER}/changes.cu", changes.weigh_changes, block=VISIT_BLOCK, spread=_warp_a_point)
WEIGH_COSTS = Kernel(f"{_FOLDER}/costs.cu", costs.weigh_costs, spread=_thread_a_site)
PERTURB = Kernel(f"{_FOLDER}/perturbation.cu", perturbation.perturb_sites, block=128, spread=_thread_a_site)
UNDO = Kernel(f"{_FOLDER}/undoing.cu", undoing.undo_purchases, block=128, spread=_thread_a_site)
FIT = Kernel(
    f"{_FOLDER}/fitting.cu", fitting.fit_antennas, block=fitting.FITTING_BLOCK, spread=_thread_a_site
)
STEP = Cycle((GRADIENT, UPDATE), update.take_steps)


def kernels_for(has_costs: bool, has_switches: bool = False, has_antennas: bool = False) -> Kernels:
    return Kernels(
        step=STEP,
        survey=(SURVEY, CHARGE) if has_costs else (SURVEY,),
        weigh=(UNDO, WEIGH, WEIGH_COSTS) if has_switches else (WEIGH, WEIGH_COSTS),
        perturb=PERTURB,
        before_steps=(FIT, PERTURB) if has_antennas else (),
    )
