"""Tells a percentage, as in `85% - loss`, from a remainder, as in `cycle % 3`."""

from __future__ import annotations

import ast
import keyword
import re

from qalyflow.errors import Place, quoted

MARK = "_percent"  # no name of a study starts with _
_TOKEN = re.compile(
    r"""(?P<text>"[^"]*"|'[^']*')|(?P<number>(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)"""
    r"|(?P<name>\w+)|(?P<sign>\S)"
)


def mark_percentages(text: str, place: Place) -> str:
    """The text with each percentage as a call of MARK, which Python can parse."""
    tokens = list(_TOKEN.finditer(text)) if "%" in text else []
    for i in reversed(range(1, len(tokens))):
        before, sign, after = tokens[i - 1], tokens[i], tokens[i + 1 : i + 3]
        if sign[0] == "%" and _is_percentage(before, sign, after, place):
            text = f"{text[: before.start()]}{MARK}({before[0]}) {text[sign.end() :]}"
    return text


def _is_percentage(
    before: re.Match[str], sign: re.Match[str], after: list[re.Match[str]], place: Place
) -> bool:
    following = after[0][0] if after else ")"
    is_number, is_attached = before.lastgroup == "number", before.end() == sign.start()
    is_spaced = bool(after) and after[0].start() > sign.end()
    if following in "+-":
        is_negative_number = len(after) == 2 and after[1].start() == after[0].end()
        if is_attached or not is_negative_number:
            is_clear, percentage = is_number or (is_negative_number and not is_spaced), is_number
        else:  # 10 % -3, or 85 % -loss
            is_clear, percentage = not is_number or after[1].lastgroup == "number", False
            is_clear &= not (is_number and "." in after[1][0])
    elif following in ")],}:*/<>=!" or keyword.iskeyword(following):
        return is_number
    else:  # 85% (1 - loss) lacks its *
        is_clear = not (is_number and is_attached and is_spaced) or after[0].lastgroup == "number"
        percentage = False
    if not is_clear:
        raise place.error(
            f"the % in {quoted(sign.string)} may be a percentage or a remainder",
            "write a percentage as a decimal, such as 0.85, and a remainder as `a % (b)`",
        )
    return percentage


def percentage_in(node: ast.expr) -> float | None:
    """The share that a node stands for, if it is a percentage and no more."""
    match node:
        case ast.Call(func=ast.Name(id=name), args=[ast.Constant(value=int(n) | float(n))]):
            return float(f"{n / 100:.15g}") if name == MARK and n < 1e300 else None
    return None


def refuse_relative_change(node: ast.BinOp, place: Place) -> None:
    """`price - 20%` is more likely meant as a fifth off than as 0.2 less."""
    left = node.left
    while isinstance(left, ast.BinOp) and isinstance(left.op, ast.Add | ast.Sub):
        left = left.left
    is_share = percentage_in(left) is not None or getattr(left, "value", None) == 1
    share = percentage_in(node.right)
    if isinstance(node.op, ast.Add | ast.Sub) and share is not None and not is_share:
        sign, factor = ("+", 1 + share) if isinstance(node.op, ast.Add) else ("-", 1 - share)
        raise place.error(
            f"`{sign} {100 * share:g}%` may be a change by that share, or by {share:g}",
            f"write `* {factor:g}` for the one, or `{sign} {share:g}` for the other",
        )
