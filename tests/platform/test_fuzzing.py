from benchmarks.api_fuzz import crashes, fuzz, logged, seed
from benchmarks.stack import running_stack


def test_schemathesis_finds_no_server_error(simulated_pass):
    """A brief pass, on an installation of its own since it changes everything."""
    with running_stack(workers=1) as stack:
        seed(stack, simulated_pass.folder)
        result = fuzz(stack, "--phases", "fuzzing", "--max-examples", "4")
        assert not crashes(stack), "\n".join(crashes(stack))
        assert result.returncode == 0, result.stdout
        assert sum(entry.get("status") == 200 for entry in logged(stack, "api")) > 50
