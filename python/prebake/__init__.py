"""Opens sandboxes of task environments that `prebake run` has built, and gives rewards for an agent's work in them."""

from prebake._requests import Grade, Result, Row
from prebake._sandbox import Sandbox, get_environment, grade, open, rows
from prebake._server import Error

__all__ = ["Error", "Grade", "Result", "Row", "Sandbox", "get_environment", "grade", "open", "rows"]
