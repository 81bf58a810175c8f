"""Schedules and tables of plug-ins that are cut down, or hurried, so that a small model reaches what is tested."""

from dataclasses import replace

from pyomo_recr.driver import schedule
from pyomo_recr.search import plugins

STAGES, PLUGINS = list(schedule.AUTO), list(plugins.PLUGINS)
HURRIED = 1e3  # as a share


def only_stages(monkeypatch, *names):
    """All but the search go first, and do not wait."""
    chosen = [stage for stage in STAGES if stage.name in names]
    hurried = [replace(stage, start=0, share=HURRIED * stage.share) for stage in chosen if stage.name != "search"]
    stages = hurried + [stage for stage in chosen if stage.name == "search"]
    monkeypatch.setattr(schedule, "plan", lambda task: stages)


def only_plugins(monkeypatch, *names):
    """Each has a step at nearly every node. With no names, all of them."""
    chosen = [replace(plugin, share=HURRIED * plugin.share) for plugin in PLUGINS if plugin.name in names or not names]
    for module in "driver.stages.search", "search.parallel":
        monkeypatch.setattr(f"pyomo_recr.{module}.PLUGINS", chosen)
    monkeypatch.setattr(plugins, "LONG", 0)
    monkeypatch.setattr("pyomo_recr.search.separators.root_gain.GAIN", 0.0)
