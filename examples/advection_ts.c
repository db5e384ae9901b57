static const char help[] = "Advection on a periodic square, by central differences and Crank-Nicolson.\n\n";

/*
  A plain PETSc program. Its implicit steps solve (shift I - R) x = b with a skew-symmetric R, so the
  command line alone can hand them to skewksp. docs/tutorial.md says how to build it.

    mpirun -n 2 ./advection_ts -python -ksp_type python -ksp_python_type skewksp.S3LQ -ksp_converged_reason

  TS rebuilds the matrix at every step. The step size is fixed here, so that can be turned off, and the
  solver set up once: -snes_lag_jacobian -2 -snes_lag_jacobian_persists
*/
#include <petscdmda.h>
#include <petscts.h>

/* R u = -(a u_x + b u_y), for the velocity (a, b) = (1, 1/2). */
static PetscErrorCode FormAdvection(DM da, Mat R)
{
  DMDALocalInfo grid;

  PetscFunctionBeginUser;
  PetscCall(DMDAGetLocalInfo(da, &grid));
  for (PetscInt j = grid.ys; j < grid.ys + grid.ym; j++) {
    for (PetscInt i = grid.xs; i < grid.xs + grid.xm; i++) {
      const PetscScalar a = 1.0 * grid.mx / 2, b = 0.5 * grid.my / 2;
      const PetscScalar values[4] = {a, -a, b, -b};
      const MatStencil  row = {.i = i, .j = j};
      const MatStencil  columns[4] = {{.i = i - 1, .j = j}, {.i = i + 1, .j = j}, {.i = i, .j = j - 1}, {.i = i, .j = j + 1}};

      PetscCall(MatSetValuesStencil(R, 1, &row, 4, columns, values, INSERT_VALUES));
    }
  }
  PetscCall(MatAssemblyBegin(R, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(R, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(0);
}

static PetscErrorCode FormBump(DM da, Vec u)
{
  DMDALocalInfo grid;
  PetscScalar **values;

  PetscFunctionBeginUser;
  PetscCall(DMDAGetLocalInfo(da, &grid));
  PetscCall(DMDAVecGetArray(da, u, &values));
  for (PetscInt j = grid.ys; j < grid.ys + grid.ym; j++) {
    for (PetscInt i = grid.xs; i < grid.xs + grid.xm; i++) {
      const PetscReal x = (PetscReal)i / grid.mx - 0.5, y = (PetscReal)j / grid.my - 0.5;

      values[j][i] = PetscExpReal(-80 * (x * x + y * y));
    }
  }
  PetscCall(DMDAVecRestoreArray(da, u, &values));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  DM        da;
  TS        ts;
  Mat       R;
  Vec       u;
  PetscReal before, after;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(DMDACreate2d(PETSC_COMM_WORLD, DM_BOUNDARY_PERIODIC, DM_BOUNDARY_PERIODIC, DMDA_STENCIL_STAR, 64, 64, PETSC_DECIDE, PETSC_DECIDE, 1, 1, NULL, NULL, &da));
  PetscCall(DMSetFromOptions(da));
  PetscCall(DMSetUp(da));
  PetscCall(DMCreateMatrix(da, &R));
  PetscCall(DMCreateGlobalVector(da, &u));
  PetscCall(FormAdvection(da, R));
  PetscCall(FormBump(da, u));

  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetDM(ts, da));
  PetscCall(TSSetProblemType(ts, TS_LINEAR));
  PetscCall(TSSetType(ts, TSCN));
  PetscCall(TSSetRHSFunction(ts, NULL, TSComputeRHSFunctionLinear, NULL));
  PetscCall(TSSetRHSJacobian(ts, R, R, TSComputeRHSJacobianConstant, NULL));
  PetscCall(TSSetTimeStep(ts, 0.05));
  PetscCall(TSSetMaxSteps(ts, 10));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_STEPOVER));
  PetscCall(TSSetFromOptions(ts));

  PetscCall(VecNorm(u, NORM_2, &before));
  PetscCall(TSSolve(ts, u));
  PetscCall(VecNorm(u, NORM_2, &after));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "relative change of the norm: %.1e\n", (double)(after / before - 1)));

  PetscCall(TSDestroy(&ts));
  PetscCall(MatDestroy(&R));
  PetscCall(VecDestroy(&u));
  PetscCall(DMDestroy(&da));
  PetscCall(PetscFinalize());
  return 0;
}
