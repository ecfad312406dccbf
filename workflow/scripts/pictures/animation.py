"""A list of functions that a method has returned: an animation, and three of its frames."""

import json
from typing import Any

from drawing.functions import draw, height_for, returned
from drawing.scenes import colour_bar
from drawing.style import WIDTH, new_figure, save_figure

from cutdg.fem import animate
from cutdg.fem.evaluation.picture import shared_limits, visible_grid


def main(job: Any) -> None:
    functions, label = returned(json.loads(job.params.figure)["panels"][0], job.input.solutions[0])
    animate(functions, job.output.gif)
    steps = sorted({0, len(functions) // 2, len(functions) - 1})
    grids = [visible_grid(functions[step]) for step in steps]
    figure, all_axes = new_figure(1, len(steps), height_for(grids, 0.85 * WIDTH / len(steps)))
    limits = shared_limits(grids)
    left, right, bottom, top = (
        choose(grid.bounds[end] for grid in grids) for end, choose in enumerate((min, max) * 2)
    )
    for axes, step, grid in zip(all_axes, steps, grids, strict=True):
        draw(axes, functions[step], grid, limits)
        if functions[step].space.geometry.background.dimension == 2:  # all at one scale
            axes.images[0].set_extent(grid.bounds[:4])
            axes.set(xlim=(left, right), ylim=(bottom, top))
        axes.set_title(f"step {step}")
    colour_bar(all_axes[-1], limits, label)
    save_figure(figure, job)
