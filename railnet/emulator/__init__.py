"""Scenarios: trains and track as they really are, devices as they believe, and links between."""

from railnet.emulator.emulation import Emulation
from railnet.emulator.network import Observer
from railnet.emulator.runner import RunResult, run
from railnet.emulator.scenario import Scenario, bundled_scenarios

__all__ = ["Emulation", "Observer", "RunResult", "Scenario", "bundled_scenarios", "run"]
