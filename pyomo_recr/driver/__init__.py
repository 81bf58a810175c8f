"""One solve: its limits, the schedule of stages, and the checks on what they find."""
