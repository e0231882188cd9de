"""Inside and outside in logs, for a chart in which few spans hold anything.

A span that holds something is a *cell*, with a list of its items. A new cell is joined to each cell that starts at its
end and has a right tail that it needs. Each such *split* waits in a list for the wider span, so no empty span or split
is ever visited.
"""
