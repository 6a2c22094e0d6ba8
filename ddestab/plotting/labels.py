"""Users' names as mathematics, or as literal text."""

import re

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi "
    "chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
_LETTERS = {name: f"\\{name}" for name in _GREEK.split()} | {"eps": r"\varepsilon"}


def latex_name(name: str) -> str:
    """A model's name in LaTeX: tau1 gives \\tau_{1}, and g_na gives g_{\\mathrm{na}}."""
    match = re.fullmatch(r"([^\W\d_]+)(?:_?([0-9]+)|(?:_|(?<=^tau))([^\W_]+))", name)
    if match:
        return f"{_word(match[1])}_{{{match[2] or _word(match[3])}}}"
    return _word(name)


def _word(word: str) -> str:
    if word in _LETTERS:
        return _LETTERS[word]
    escaped = word.replace("_", r"\_")
    return escaped if len(word) == 1 else rf"\mathrm{{{escaped}}}"


def label(name: str) -> str:
    """An axis label: mathematics for a name of the model language, literal text for anything else."""
    return f"${latex_name(name)}$" if re.fullmatch(r"[^\W\d]\w*", name) else literal(name)


def literal(text: str) -> str:
    """Text that Matplotlib will not read as mathematics."""
    return text.replace("$", r"\$")


def factor_label(name: str) -> str:
    """A factor's name such as "Δ1 (in-phase)", with the symbol set as mathematics."""
    return re.sub(r"Δ(\d+)", r"$\\Delta_{\1}$", name)


def latex_number(value: float) -> str:
    return re.sub(r"e\+?(-?)0*(\d+)", r"\\cdot 10^{\1\2}", f"{value:.8g}")
