import json

import pytest


@pytest.fixture
def cf_problems(tmp_path):
    """Return a function that lists what the CF checker finds wrong with a file."""

    def cf_problems(path):
        from compliance_checker.runner import CheckSuite, ComplianceChecker

        CheckSuite.load_all_available_checkers()
        report = tmp_path / "cf.json"
        passed, crashed = ComplianceChecker.run_checker(
            str(path), ["cf:1.11"], 0, "normal", output_filename=str(report), output_format="json"
        )
        found = json.loads(report.read_text())["cf:1.11"]
        checks = found["high_priorities"] + found["medium_priorities"]
        messages = [message for check in checks for message in check["msgs"]]
        if not passed:
            messages.append("failed")
        if crashed:
            messages.append("crashed")
        return messages

    return cf_problems
