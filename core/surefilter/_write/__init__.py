"""Results out: summaries, reports and exports."""
