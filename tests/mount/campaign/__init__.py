"""The fault campaign: see docs/failures.md."""
