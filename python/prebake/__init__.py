"""Sandboxes of pre-cached task environments, and rewards for what an agent does in them."""

from prebake._handle import Grade, Result, Row
from prebake._sandbox import Sandbox, get_environment, grade, open, rows
from prebake._server import Error

__all__ = ["Error", "Grade", "Result", "Row", "Sandbox", "get_environment", "grade", "open", "rows"]
