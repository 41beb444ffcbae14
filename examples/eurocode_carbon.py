"""The template building to Eurocode 3, in kN and m: its embodied carbon against its number of different sections.

The command does the same, once the workbook has a rate for carbon:
`jrqp optimize building.xlsx --minimize carbon --savings --report building.html`.
"""

from pathlib import Path

import jax
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

import jrqp

# In kg of CO2e for a kg of steel. It is a round figure to show the method: take yours from your supplier.
CARBON = 1.5


def main(source="office-eurocode", counts=None, picture=Path("carbon.png")):
    jax.config.update("jax_enable_x64", True)
    model = jrqp.load(source).replace(carbon=CARBON)
    designs = jrqp.fewer_sections(model, counts=counts, objective="carbon")
    for count, design in designs.items():
        print(
            f"{count} sections: {design.carbon / 1000:.1f} t", *sorted({*design.sections.values()})
        )

    figure = Figure(figsize=(6, 3.5), layout="constrained")
    axes = figure.subplots()
    axes.plot(list(designs), [design.carbon / 1000 for design in designs.values()], "o-")
    axes.set(
        xlabel="different sections",
        ylabel="embodied carbon (t CO2e)",
        title=model.title,
        ylim=(0, None),
    )
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.savefig(picture, dpi=150)
    return designs


if __name__ == "__main__":
    main()
