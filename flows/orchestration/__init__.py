"""Everything that needs Prefect: its server, schedule, console and record of a run."""
