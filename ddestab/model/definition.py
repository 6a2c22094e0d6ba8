"""A model as its author wrote it: names, and the text of each expression."""

from dataclasses import dataclass, field

from ddestab.model.syntax import Source


@dataclass
class Definition:
    """What the `.ode` reader and the `Model` constructor both produce."""

    fold_case: bool = False
    equations: dict[str, Source] = field(default_factory=dict)
    parameters: dict[str, float] = field(default_factory=dict)
    quantities: dict[str, Source] = field(default_factory=dict)
    functions: dict[str, tuple[tuple[str, ...], Source]] = field(default_factory=dict)
    auxiliaries: dict[str, Source] = field(default_factory=dict)
    starts: dict[str, Source] = field(default_factory=dict)
    histories: dict[str, Source] = field(default_factory=dict)
    options: dict[str, str] = field(default_factory=dict)
    description: str = ""

    def key(self, name: str) -> str:
        """The spelling under which `name` is looked up."""
        return name.lower() if self.fold_case else name

    def texts(self) -> list[str]:
        """The functions, quantities and equations, one to a line."""
        lines = [f"{name}({', '.join(args)}) = {body.text}" for name, (args, body) in self.functions.items()]
        lines += [f"{name} = {body.text}" for name, body in self.quantities.items()]
        lines += [f"{name}' = {body.text}" for name, body in self.equations.items()]
        lines += [f"aux {name} = {body.text}" for name, body in self.auxiliaries.items()]
        return [" ".join(line.split()) for line in lines]
