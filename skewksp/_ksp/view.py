"""The text of -ksp_view, for the last set-up or solve."""

from petsc4py import PETSc

from .._setup.inputs import Settings, stops_on_error
from .driver import Driver
from .outer_pc import OuterPC


def show(viewer: PETSc.Viewer, driver: Driver, settings: Settings, outer_pc: OuterPC) -> None:
    matrix = driver.matrix
    routes = driver.routes
    lines = [f"method: {driver.type.name}, {driver.type.summary}"]
    if matrix.structure is not None:
        remark = " (when last analysed)" if matrix.is_dated else "" if matrix.is_tested else " (not tested)"
        lines.append(f"operator: {matrix.structure.describe()}{remark}")
    if routes is None:
        lines.append(f"kernels: {settings.kernels}, not yet chosen")
    else:
        lines += map(": ".join, routes.notes())
    solver = routes.current if routes is not None and routes.has_solver else None
    if solver is not None:
        lines += [*solver.describe(), *solver.system.notes()]
    if settings.transfer and driver.type.transfers:
        lines.append("transfers to the Galerkin point where its residual is smaller")
    if stops_on_error(settings):
        lines.append(
            f"stops on the error bound: relative={settings.error_rtol:g}, absolute={settings.error_atol:g}"
        )
    if note := outer_pc.note(is_used=routes is not None and routes.route.uses_pc):
        lines.append(f"preconditioner: {note}")
    viewer.pushASCIITab()
    for line in lines:
        viewer.printfASCII(line + "\n")
    if solver is not None and solver.nested is not None:
        role, ksp = solver.nested
        viewer.printfASCII(f"{role}:\n")
        viewer.pushASCIITab()
        ksp.view(viewer)
        viewer.popASCIITab()
    viewer.popASCIITab()
