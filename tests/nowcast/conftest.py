from tests.cli.test_analysis_commands import run as run
