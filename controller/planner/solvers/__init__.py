"""OSQP, HiGHS as its fallback, and the choices that a QP cannot make."""
