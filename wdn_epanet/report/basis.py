"""What a design rests on: the model, the prices and the engines."""

from datetime import date

from wdn_epanet.model.wording import counted, height, listed
from wdn_epanet.results.record import Record, Workings


def basis_of(result: Record, workings: Workings) -> dict[str, str]:
    problem = workings.problem
    units = result.units
    network = problem.network
    law = problem.network.law.name.title().replace("_", "-")
    sizes = (counted(int((~network.is_source).sum()), "junction"), counted(int(network.is_pipe.sum()), "pipe"))
    sizing = f"a pipe may be two sizes in series, each at least {height(problem.min_segment_m, units)} long"
    basis = {
        "Date": date.today().isoformat(),
        "Model": f"{result.network}: {', '.join(sizes)}, {counted(int(network.is_source.sum()), 'source')}",
        "Units": f"flow in {units.flow}, pressure in {units.pressure}; head loss by {law}",
        **workings.formulation.terms,
        "Sizing": sizing if problem.split else "one size for each pipe",
        "Status": f"{result.status}, after {result.seconds:.1f} s{', interrupted' * result.interrupted}",
    }
    if result.engines:
        basis["Simulated with"] = f"EPANET {listed(result.engines)}, from the file as written"
    return basis
