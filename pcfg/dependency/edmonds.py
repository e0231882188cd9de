"""The best tree whose arcs may cross.

A *node* is the root, a word, or a cycle of nodes that has been contracted. The cycles are numbered from `size` on, in
the order in which they are found, so there are fewer than 2 × size nodes.
"""

from __future__ import annotations

import numpy as np

from grammars.support.compiled import inline
from grammars.weights import Array

UNSEEN, ON_PATH, ATTACHED, CONTRACTED = range(4)
# The rows of the table of integers. For each node: its STATUS and its best HEAD. For each word: the outermost NODE that
# has it. Then the PATH of best heads, and the MEMBERS of the cycles, of which a cycle's begin at its FIRST_MEMBER.
STATUS, HEAD, NODE, PATH, MEMBERS, FIRST_MEMBER = TABLE_ROWS = range(6)


@inline
def best_tree(log_weights: Array, size: int, single_root: bool, table: Array, gain: Array, heads: Array) -> bool:
    """Chu-Liu-Edmonds, growing one path of best heads at a time as Tarjan does for dense graphs.

    For a single root, a node takes the root only when it has no other head, which needs no penalty that could round the
    scores. Result: heads[word - 1] is filled from log_weights[dependent, head]; returns False if there is no tree.
    Precondition: there are no loops; `log_weights`, `gain` and each row of `table` have room for every node.
    Cost: O(words²).
    """
    status = table[STATUS]
    head = table[HEAD]
    node_of = table[NODE]
    path = table[PATH]
    members = table[MEMBERS]
    first_member = table[FIRST_MEMBER]
    for word in range(size):
        status[word] = UNSEEN
        node_of[word] = word
    status[0] = ATTACHED
    first_member[size] = 0
    nodes = size
    has_root = False
    for start in range(1, size):
        node = node_of[start]
        length = 0
        while status[node] != ATTACHED:
            if status[node] == ON_PATH:
                # The path has met itself, so its last nodes become the members of a new one.
                row = log_weights[nodes]
                for word in range(size):
                    row[word] = -np.inf
                filled = first_member[nodes]
                member = -1
                while member != node:
                    length -= 1
                    member = path[length]
                    members[filled] = member
                    filled += 1
                    status[member] = CONTRACTED
                    member_row, member_gain = log_weights[member], gain[member]
                    for word in range(size):
                        row[word] = max(row[word], member_row[word] - member_gain)
                node = nodes
                nodes += 1
                first_member[nodes] = filled
                for word in range(size):
                    if status[node_of[word]] == CONTRACTED:
                        node_of[word] = node
                        row[word] = -np.inf

            best = _best_head(log_weights[node], size, single_root)
            gain[node] = log_weights[node, best]
            is_second_root = best == 0 and has_root
            if gain[node] == -np.inf or (single_root and is_second_root):
                return False
            has_root |= best == 0
            head[node] = best
            status[node] = ON_PATH
            path[length] = node
            length += 1
            node = node_of[best]
        for index in range(length):
            status[path[index]] = ATTACHED

    # A cycle's head replaces the head of the member that loses least by it.
    for cycle in range(nodes - 1, size - 1, -1):
        entered = 0
        best_change = -np.inf
        for index in range(first_member[cycle], first_member[cycle + 1]):
            member = members[index]
            change = log_weights[member, head[cycle]] - gain[member]
            if change > best_change:
                entered = member
                best_change = change
        head[entered] = head[cycle]
    for word in range(1, size):
        heads[word - 1] = head[word]
    return True


@inline
def _best_head(row: Array, size: int, single_root: bool) -> int:
    best = 0
    peak = -np.inf if single_root else row[0]
    for word in range(1, size):
        if row[word] > peak:
            best = word
            peak = row[word]
    return best
