"""Tuning on a server's runs."""

from retrigger._interface.arguments import Parameters
from retrigger._interface.progress import progress_line
from retrigger._interface.remote import library
from retrigger._interface.remote.connection import Connection, Json
from retrigger._interface.tuning import Tuning, check_decoys
from retrigger.errors import InputError
from retrigger.instrument.clock import DAY_S
from retrigger.parameters.model import ParameterSet
from retrigger.search.decoys import wanted_decoys
from retrigger.tuning.cures import Cure
from retrigger.tuning.recommend.equal_rate import check_budget
from retrigger.tuning.recommend.recommendation import Recommendation


def tune_on_server(
    server: Connection,
    run_ids: list[int],
    budget_per_day: float,
    start: Parameters | None,
    decoys: int | None,
) -> Tuning:
    check_budget(budget_per_day)
    check_decoys(decoys)
    if not run_ids:
        raise InputError("runs", "there is none", "Give at least one run.")
    chosen = {} if start is None else {"baseline_id": library.parameter_set_id(server, start)}
    # Asked first, since it refuses runs that cannot be tuned before any decoy is imaged.
    baseline = server.get("tuning/baseline", {"run": run_ids, **chosen})
    selection: dict[str, Json] = {"run_ids": run_ids, "baseline_id": baseline["id"]}

    runs = [server.get(f"runs/{run_id}") for run_id in run_ids]
    if decoys is None:
        decoys = wanted_decoys(sum(run["live_s"] for run in runs) / DAY_S, budget_per_day)
    if lacking := [run["id"] for run in runs if run["decoy_count"] < decoys]:
        server.post("tuning/decoys", {"run_ids": lacking, "count": decoys})
        with progress_line("Imaging decoys") as progress:
            server.follow("tuning/decoys", progress, {"run": lacking})

    request = selection | {"false_alerts_per_day": budget_per_day}
    return Tuning(
        Recommendation.model_validate(server.post("tuning/recommendation", request)),
        ParameterSet.model_validate(server.get(f"parameter-sets/{baseline['id']}")["parameters"]),
        [Cure.model_validate(cure) for cure in server.post("tuning/cures", selection)],
        [],
        lambda trigger: server.get("tuning/diagnostics", {"run": run_ids, "trigger": trigger}),
    )
