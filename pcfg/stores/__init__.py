"""What the two stores of a chart, `pcfg.runs` and `pcfg.lists`, have in common."""
