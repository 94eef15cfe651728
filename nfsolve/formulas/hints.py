"""What a user probably meant by something that is no formula: the habits of NumPy, MATLAB and print."""

import re

from nfsolve.formulas.functions import FUNCTIONS

_FILES = "Name the file under the key `data`, as in data: {h: h.csv}. A formula in x can then use h."
_RANDOM = (
    "In a formula in x, random(length, seed) is a smooth random function, with mean 0, variance 1 and that "
    "correlation length. It is the same on every grid."
)
_WHERE = "Write where(condition, a, b) to choose between two values."

#: Patterns that are in no formula, and the advice for each. The first that is found counts; \1 is its group.
_PATTERNS = {
    r"(?i)\.(npy|npz|mat|csv|tsv|txt|dat|nc|h5|hdf5|gii|nii|mgh|mgz|gz|json|xlsx?|pkl)\b": _FILES,
    r"\.py\b": "A Python file goes under the problem's key `python`, as in model.py:problem.",
    r"\brandom(?:\.|\(\))|\brng\.": _RANDOM,
    r"^lambda\b.*:|^@ ?\(": "Give the expression alone, without the list of its arguments.",
    r"\bif\b.*\belse\b|\?.*:": _WHERE,
    r"\b((?:(?:np|numpy|math|scipy|special|sp|jnp|torch)\.)+)(\w+)": r"Write \2, not \1\2.",
    r"[^\d ] ?\.([*/^])|\d \.([*/^])": r"Write \1\2 for .\1\2: every operation is elementwise.",
    r"\\": r"LaTeX is not read: write exp(-r) / 2.",
    r"\bx ?[\[(] ?(?::, ?|\.\.\., ?)?\d ?[\])]": "The coordinates of x are x1, x2 and x3; on a line it is just x.",
    r"%": "Write mod(a, b) for a % b. A comment starts with #.",
    r"//": "Write floor(a / b) for a // b.",
    r"&&|\|\|": "Write `and` for &&, and `or` for ||.",
    r"~=": "Write != for ~=.",
    r"(?:~|!(?!=)|\bnot\b) ?[(\w]": "Write 1 - (a > b) for the opposite of a condition.",
    r"\b\d+[ij]\b": "Formulas are real. Write a complex field as two real ones.",
}

#: Advice on a sign that cannot stand where it does.
SIGNS = {
    ",": "Decimals take a point (0.5), and a list takes brackets ([1, 2]).",
    "|": "Write abs(x) for |x|.",
    "=": "Give the right-hand side only, and write == to compare.",
    "[": "Group with round brackets.",
    "{": "Group with round brackets.",
    "√": "Write sqrt(x).",
    "'": "A derivative stands only on the left of an equation. Write its right side here instead.",
    "@": "Write W(g) to apply a kernel.",
    ";": "Give one expression, with no semicolon.",
}

#: Advice on names that formulas lack, each with its other spellings.
_NAMES = {
    "rand randn randi random uniform normal normrnd unifrnd default_rng": _RANDOM,
    "load loadtxt genfromtxt loadmat fromfile readmatrix csvread dlmread importdata": _FILES,
    "if iif ifelse piecewise select": _WHERE,
    "pow power square": "Write a^b for a power.",
    "rem fmod remainder": "Write mod(a, b), which has the sign of b.",
    "fix trunc int rint": "Write floor(a), ceil(a) or round(a).",
    "fabs absolute": "Write abs(a).",
    "norm hypot": "Write sqrt(a^2 + b^2). In a kernel, r is the distance.",
    "clip clamp": "Write min(max(a, low), high).",
    "relu": "Write max(a, 0).",
    "h step unitstep": "Write heaviside(a).",
    "expit logistic": "Write sigmoid(a).",
    "ones zeros ones_like zeros_like": "Write the number alone: it holds at every point.",
    "double float": "Leave it out: a comparison is already 1 or 0.",
    "integral laplacian": "It can stand only under the key `equations`, in lower case.",
    "del2 lap laplace nabla2 diff gradient grad": "The one derivative in space is laplacian(u), in `equations`.",
    "dirac": "A formula must be finite. Use a narrow Gaussian.",
    "sum mean trapz conv convolve": "A formula gives the value at one point. Integrate with W(g) in `equations`.",
}
NAMES = {name: advice for names, advice in _NAMES.items() for name in names.split()}


def for_text(text: str) -> str | None:
    """Advice on a text that could not be parsed, if it shows a known habit."""
    for pattern, advice in _PATTERNS.items():
        if found := re.search(pattern, text):
            return found.expand(advice)
    return None


def for_symbol(name: str) -> str | None:
    """Advice on a name that is neither a variable nor a parameter, unless it may just be misspelled."""
    if name == "e":
        return "Write exp(x) for e^x."
    if name in FUNCTIONS and not name[-1].isdigit():  # k0 and i0 are more often constants
        return f"A function takes its argument in brackets, as in {name}(...)."
    if name in ("rand", "randn", "random"):
        return _RANDOM
    return None
