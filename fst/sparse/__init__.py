"""The search: token passing over a cascade that is composed lazily, with or without a beam.

A *token* is a state of the composition at one node of the input, with its best score. A *row* is the tokens at one
node. The search stores tokens and never arcs, which are listed again from the machines whenever they are needed.
"""
