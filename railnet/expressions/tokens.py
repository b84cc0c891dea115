import re
from typing import NamedTuple

_TOKEN = re.compile(
    r"""
      (?P<string> "(?:[^"\\]|\\.)*" | '(?:[^'\\]|\\.)*' | \u201c[^\u201d]*\u201d )
    | (?P<symbol> [=!<>]= | && | \|\| | \.\. | [<>!(){},] )
    | (?P<word> (?: (?!\.\.) [^\s"'\u201c\u201d=!<>&|(){},] )+ )
    | (?P<stray> \S )
    """,
    re.VERBOSE | re.DOTALL,
)
_STRAY_HINTS = {
    "=": "a lone '=' is not an operator; compare with ==, !=, <= or >=",
    "&": "a lone '&' is not an operator; write 'and' or '&&'",
    "|": "a lone '|' is not an operator; write 'or' or '||'",
}
_SPELLINGS = {
    "eq": "==",
    "ne": "!=",
    "lt": "<",
    "le": "<=",
    "gt": ">",
    "ge": ">=",
    "&&": "and",
    "||": "or",
    "!": "not",
}


class Token(NamedTuple):
    """A word, quoted string or symbol of an expression, and its column."""

    kind: str  # string, symbol, word or end
    text: str
    column: int

    @property
    def operator(self) -> str:
        """The token as an operator in its standard spelling: `eq` gives `==`."""
        lowered = self.text.lower()
        return _SPELLINGS.get(lowered, lowered)


class ExpressionError(Exception):
    """An error in an expression, with the column of the token that caused it."""

    def __init__(self, token: Token, message: str) -> None:
        super().__init__(message)
        self.column = token.column


def tokenize(text: str) -> list[Token]:
    """Split an expression into tokens. The last one has the kind `end`."""
    tokens = []
    for match in _TOKEN.finditer(text):
        token = Token(str(match.lastgroup), match[0], match.start() + 1)
        if token.kind == "stray":
            raise ExpressionError(
                token, _STRAY_HINTS.get(token.text, "this quotation mark is not closed")
            )
        tokens.append(token)
    return [*tokens, Token("end", "", len(text.rstrip()) + 1)]
