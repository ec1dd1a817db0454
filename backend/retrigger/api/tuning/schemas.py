from datetime import datetime
from typing import Annotated, Self

from fastapi import Query
from pydantic import BaseModel, ConfigDict, Field

from retrigger.api.dependencies import Id, Name
from retrigger.inputs.tables import TableSummary
from retrigger.search.decoys import MAX_DECOYS
from retrigger.services.tuning.run_data import MAX_POOLED_RUNS
from retrigger.store.jobs.groups import Progress
from retrigger.store.jobs.models import JobState
from retrigger.store.tuning.models import CampaignRow
from retrigger.tuning.compare.sweeps import Axes
from retrigger.tuning.cures import Cure, CureResult
from retrigger.tuning.injections.placement import Injection
from retrigger.tuning.injections.populations import InjectionSettings
from retrigger.tuning.thresholds import Thresholds

RunIds = Annotated[list[Id], Query(alias="run", max_length=MAX_POOLED_RUNS)]


class Selection(BaseModel):
    """The runs to tune on, the set to start from and the injections to use."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    run_ids: list[Id] = Field(min_length=1, max_length=MAX_POOLED_RUNS)
    baseline_id: Id | None = Field(
        None,
        description="A parameter set. Default: the one on board, or else the first run's",
    )
    campaign_ids: list[Id] | None = Field(
        None, max_length=MAX_POOLED_RUNS, description="Default: all the runs' finished campaigns"
    )


class AssessmentIn(Selection):
    """Thresholds to try on those runs."""

    thresholds: Thresholds | None = Field(None, description="Default: the baseline's")


class RecommendationIn(AssessmentIn):
    """A request for thresholds that meet a budget."""

    false_alerts_per_day: float


class TunedSetIn(Selection):
    """Thresholds to save as a parameter set."""

    thresholds: Thresholds
    name: Name


class TunedSetOut(BaseModel):
    """An equal set that was already stored is returned under its own name."""

    model_config = ConfigDict(from_attributes=True)

    id: int
    name: str
    description: str
    content_hash: str


class DecoysIn(BaseModel):
    """A request to measure the noise of some runs through decoy masks."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    run_ids: list[Id] = Field(min_length=1, max_length=MAX_POOLED_RUNS)
    count: int | None = Field(None, ge=1, le=MAX_DECOYS, description="Default: as the budget needs")
    false_alerts_per_day: float = Field(1, gt=0, le=1e6)


class CureIn(Selection):
    """A request to try the cure that is proposed for one cause."""

    cause: str = Field(max_length=200)


class InjectionsIn(InjectionSettings):
    """Which bursts to inject."""

    burst_table_id: Id | None = Field(None, description="For the population 'table'")


class CampaignIn(InjectionsIn):
    """A request for an injection campaign on a run."""

    run_id: Id


class WorkOut(BaseModel):
    """How far the workers have got."""

    state: JobState
    fraction_done: float
    error: str | None

    @classmethod
    def fields_of(cls, progress: Progress) -> dict[str, object]:
        return {
            "state": progress.state,
            "fraction_done": progress.fraction,
            "error": progress.error,
        }


class DecoysOut(WorkOut):
    """The decoys of some runs."""

    count: int = Field(description="The fewest that any of the runs has complete")


class CureCheckOut(WorkOut):
    """A cure, the reruns that try it, and what they showed."""

    id: int
    cure: Cure
    run_ids: list[int]
    rerun_ids: list[int]
    result: CureResult | None


class DraftedOut(BaseModel):
    """The draft update that carries a cure."""

    update_id: int


class CampaignOut(WorkOut):
    """An injection campaign."""

    id: int
    run_id: int
    title: str
    count: int
    created_at: datetime

    @classmethod
    def of(cls, campaign: CampaignRow, progress: Progress) -> Self:
        names = ("id", "run_id", "title", "count", "created_at")
        values = {name: getattr(campaign, name) for name in names}
        return cls.model_validate(values | cls.fields_of(progress))


class TrialOut(Injection):
    """One injected burst, and whether it was found."""

    counts: int
    expected_snr: float
    delay_s: float | None = Field(description="To the first alert; null if it was missed")


class BurstTableOut(BaseModel):
    """A user's table of bursts to inject."""

    model_config = ConfigDict(from_attributes=True)

    id: int
    name: str
    burst_count: int
    skipped: list[str]


class UploadedBurstTable(BurstTableOut):
    """A stored table of bursts, and how the file that gave it was read."""

    understood: TableSummary


class SweepIn(BaseModel):
    """A request for a sweep."""

    model_config = ConfigDict(extra="forbid")

    run_id: Id = Field(description="The run whose data and parameters are the starting point")
    name: Name | None = None
    axes: Axes
    injections: InjectionsIn | None = None


class SweepPointOut(WorkOut):
    """One parameter set of a sweep, with its run."""

    label: str
    run_id: int
    campaign_id: int | None
    reused: bool


class SweepOut(WorkOut):
    """A sweep, with its points."""

    id: int
    name: str
    created_at: datetime
    points: list[SweepPointOut]
