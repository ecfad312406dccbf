"""Put brackets into long sums and products, which Python's parser would nest once for each term."""

import re
from itertools import pairwise

_TOKEN = re.compile(r" ?(?:[\d.][\d_.]*(?:e[+-]?\d+)?|\w+|\*\*|\S)")
_SEPARATORS = (",", "<", ">", "=", "and", "or", "not")
# In order of rising precedence: a chain's operators, and the neutral value that starts a group.
_CHAINS = ((("+", "-"), "0"), (("*", "/"), "1"))
_MOST_TERMS = 50


def bracketed(text: str) -> str:
    """Return an equal formula with short chains: a − b − c + d becomes (a − b) + (0 − c + d)."""
    groups: list[list[str]] = [[]]  # the tokens inside each bracket that is open
    for token in _TOKEN.findall(text):
        if token.strip() == ")" and len(groups) > 1:
            opening, *inner = groups.pop()
            groups[-1].append(opening + _joined(inner) + token)
        elif token.strip() == "(":
            groups.append([token])
        else:
            groups[-1].append(token)
    return _joined(groups[0]) if len(groups) == 1 else text


def _joined(tokens: list[str]) -> str:
    """Join the tokens of one bracket, which may hold several arguments or comparisons."""
    text, start = "", 0
    for index, token in enumerate(tokens):
        if token.strip() in _SEPARATORS:
            text, start = text + _chain(tokens[start:index], 0) + token, index + 1
    return text + _chain(tokens[start:], 0)


def _chain(tokens: list[str], level: int) -> str:
    """Join the tokens of a sum (``level`` 0) or a product, in groups if it has many terms."""
    if level == len(_CHAINS) or len(tokens) <= _MOST_TERMS:
        return "".join(tokens)
    (operators, neutral), terms = _CHAINS[level], [[tokens[0]]]
    for before, token in pairwise(tokens):
        if token.strip() in operators and before[-1] not in "+-*/":  # else it is a sign
            terms.append([])
        terms[-1].append(token)
    texts = [_chain(terms[0], level + 1), *(t[0] + _chain(t[1:], level + 1) for t in terms[1:])]
    while len(texts) > _MOST_TERMS:
        first, *rest = (
            "".join(texts[i : i + _MOST_TERMS]) for i in range(0, len(texts), _MOST_TERMS)
        )
        texts = [f"({first})", *(f"{operators[0]}({neutral}{group})" for group in rest)]
    return "".join(texts)
