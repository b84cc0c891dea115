"""One scenario over many seeds and a sweep of parameters."""

from railnet.fuzz.campaign.jobs import Job, Outcome
from railnet.fuzz.campaign.plan import Campaign
from railnet.fuzz.campaign.results import PointResult, summarise, write_files
from railnet.fuzz.campaign.workers import carry_out, workers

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
