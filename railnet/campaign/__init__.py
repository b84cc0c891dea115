"""One scenario over many seeds and a sweep of parameters."""

from railnet.campaign.jobs import Job, Outcome
from railnet.campaign.plan import Campaign
from railnet.campaign.results import PointResult, summarise, write_files
from railnet.campaign.workers import carry_out, workers

__all__ = [
    "Campaign",
    "Job",
    "Outcome",
    "PointResult",
    "carry_out",
    "summarise",
    "workers",
    "write_files",
]
