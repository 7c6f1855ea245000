"""Turns a PyTensor scan graph into compiled loops. Knows no finance.

tracing -> expression -> derivatives -> schedule -> emit -> jit -> kernel; `program` runs the whole
chain and `op` puts the result back into PyTensor. docs/contributing.md explains each step.
"""
