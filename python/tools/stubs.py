"""Writes the type stubs of what the package makes from the bindings. Run it with the new package installed."""

import re
import textwrap
from pathlib import Path

from egp._bindings import Binding, of_receiver
from egp._objects import CLASSES

HEAD = "# python/tools/stubs.py writes this file.\n"
WRITTEN_OUT = ["dataset", "load"]

# What the functions and members give, as far as that never varies. All others give Any.
RESULTS = {
    "Array": "data.x data.y prediction.mean prediction.sd prediction.variance prediction.cov prediction.error "
    "prediction.novelty prediction.atom_novelty kernel.gram path.at zeros ones eye linspace grid uniform normal",
    "Chains": "model.mcmc",
    "Dataset": "bundled read_xyz structures data.subset data.join data.labelled data.with_charge table.to_dataset",
    "Environments": "environments",
    "Figure": "panels quiver scatter heatmap contour lines boxplot molecule_plot parity_plot calibration_plot "
    "histogram streamlines spectrum_plot error_plot",
    "Group": "so2 o2 so3 o3 se3 e3 cyclic dihedral finite_group symmetric_group atom_permutations lie_group group.on",
    "Kernel": "rbf matern12 matern32 matern52 matern sphere_matern wendland rational_quadratic periodic linear "
    "polynomial kernel diagonal coregional kernel.on fundamental reynolds haar equivariant_basis atomic_charges "
    "curl_free div_free tangent_curl_free tangent_div_free atomwise atomwise_charges model.kernel posterior.kernel",
    "Model": "gp",
    "Posterior": "dipole_gp polarizability_gp energy_gp fit_and_test model.fit model.condition posterior.fit "
    "posterior.condition posterior.calibrate posterior.with_params",
    "Prediction": "posterior.loo prediction.combine chains.predict",
    "Report": "check_kernel",
    "SamplePath": "model.path posterior.path",
    "Section": "polar_section sector_section lattice_section sorting_section eigen_section molecular_section "
    "eckart_section section",
    "Table": "table read_table error_table table.select table.filter table.sort table.head table.group_by "
    "table.with_column table.join table.merge table.pivot table.unpivot chains.draws",
    "dict[str, Any]": "posterior.params posterior.info posterior.plan kernel.params",
    "list[str]": "data.species data.elements table.names",
}
RESULT_OF = {name: result for result, names in RESULTS.items() for name in names.split()}


def definition(name: str, binding: Binding) -> str:
    """The stub of one function or member, with the first paragraph of its text."""
    result = RESULT_OF.get(f"{binding.receiver}.{name}" if binding.receiver else name, "Any")
    signature = binding.signature()
    typed = [own if own.name == "self" else own.replace(annotation=object) for own in signature.parameters.values()]
    decorator = "@property\n" if binding.is_property else ""
    summary = " ".join(binding.docstring().split("\n\n")[1].split()).replace("\\", "\\\\")
    first_sentence = re.split(r"(?<=\.) ", summary)[0].rstrip('"')
    return f'{decorator}def {name}{signature.replace(parameters=typed)} -> {result}:\n    """{first_sentence}"""\n'


def imports(module: str, names: list[str]) -> str:
    return "".join(f"from .{module} import {name} as {name}\n" for name in names)


def package_stub() -> str:
    classes = sorted(["Array", "Interval", "Object", *(kind.__name__ for kind in CLASSES.values())])
    functions = [definition(name, own) for name, own in of_receiver(None).items() if name not in WRITTEN_OUT]
    return (
        f"{HEAD}from typing import Any\n\n"
        + imports("_fit", ["fit"])
        + imports("_native", ["Error", "__version__"])
        + imports("_objects", classes)
        + imports("_session", ["Session", "Warning", "dataset", "load"])
        + "\n"
        + "".join(functions)
    )


def members_stub() -> str:
    names = ", ".join(sorted(name for name in RESULTS if name.isidentifier()))
    text = f"{HEAD}from typing import Any\n\nfrom ._objects import {names}\n\nCLASS_NAMES: dict[str, str]\n"
    for kind, own_class in CLASSES.items():
        # A member that the class writes out has its types there.
        members = {name: own for name, own in of_receiver(kind).items() if name not in vars(own_class)}
        body = "".join(definition(name, own) for name, own in members.items()) or "...\n"
        text += f"\nclass {own_class.__name__}Members:\n{textwrap.indent(body, '    ')}"
    return text


def stubs() -> dict[str, str]:
    return {"__init__.pyi": package_stub(), "_members.pyi": members_stub()}


if __name__ == "__main__":
    for file_name, content in stubs().items():
        (Path(__file__).parents[1] / "egp" / file_name).write_text(content)
