import json
import runpy
import tempfile
from pathlib import Path

import ase.io
import numpy as np
import pytest
from ase import units
from ase.build import bulk
from ase.calculators.calculator import PropertyNotImplementedError
from ase.calculators.emt import EMT
from ase.calculators.fd import calculate_numerical_stress
from ase.constraints import FixAtoms
from ase.md.verlet import VelocityVerlet
from ase.optimize import BFGS
from ase.vibrations import Infrared, Vibrations
from conftest import make_frames

import egp
from egp.ase import Calculator, Learner

# The shared models name no units.
pytestmark = pytest.mark.filterwarnings("ignore:the model of the .* names no unit")


def new_frame(calculator):
    (atoms,) = make_frames(1, 3)
    known, atoms.calc = atoms.calc.results | atoms.info, calculator
    return atoms, known


def test_each_property_has_ases_shape_and_error_bars(models):
    atoms, known = new_frame(Calculator(**models))
    np.testing.assert_allclose(atoms.get_forces(), known["forces"], atol=5e-3)
    assert atoms.get_potential_energy(force_consistent=True) == pytest.approx(known["energy"], abs=1e-3)
    np.testing.assert_allclose(atoms.get_dipole_moment(), known["mu"], atol=1e-3)
    np.testing.assert_allclose(atoms.calc.get_polarizability(atoms), known["alpha"], atol=1e-2)
    results = atoms.calc.results
    for name in ["energy", "forces", "dipole", "polarizability"]:
        assert np.shape(results[f"{name}_error"]) == np.shape(results[f"{name}_sd"]) == np.shape(results[name])
        assert 0 <= results[f"{name}_novelty"] <= results["novelty"] <= 1
    np.testing.assert_allclose(results["forces_error"].ravel(), models["energy"].predict(atoms, "forces").error[0])
    with pytest.raises(PropertyNotImplementedError):
        atoms.get_stress()


def test_ases_other_ways_to_ask_work(models):
    atoms, _ = new_frame(Calculator(**models))
    found = atoms.get_properties(["energy", "forces", "dipole"])
    np.testing.assert_array_equal(found["forces"], atoms.get_forces())
    for role in ["energy", "dipole"]:
        calculator = Calculator(**{role: models[role]})
        calculator.calculate(atoms, None)
        np.testing.assert_array_equal(calculator.results[role], found[role])


def test_a_global_model_offers_no_stress(models):
    atoms, _ = new_frame(Calculator(energy=models["energy"]))
    atoms.cell, atoms.pbc = 20 * np.eye(3), True
    assert models["energy"].plan["kind"] == "global" and "stress" not in atoms.calc.implemented_properties
    with pytest.raises(PropertyNotImplementedError):
        atoms.get_stress()


def test_the_calculator_notices_a_new_charge_and_serves_isotopes(models):
    atoms, _ = new_frame(Calculator(energy=models["energy"]))
    forces = atoms.get_forces()
    atoms.set_masses([16, 2.014, 3.016])
    assert atoms.calc.check_state(atoms) == ["masses"]
    np.testing.assert_array_equal(atoms.get_forces(), forces)
    atoms.set_initial_charges([1, 0, 0])
    assert atoms.calc.check_state(atoms) == ["charge"]


def test_normal_modes_take_the_masses_and_warn_of_constraints(models):
    atoms, _ = new_frame(None)
    session = egp.Session(quiet=True)
    light = session.call("normal_modes", models["energy"], atoms)["wavenumber"]
    atoms.set_masses(4 * atoms.get_masses())
    atoms.set_constraint(FixAtoms([0]))
    with pytest.warns(egp.Warning, match="constraints"):
        np.testing.assert_allclose(session.call("normal_modes", models["energy"], atoms)["wavenumber"], light / 2, 1e-6)


def test_units_are_converted(models):
    with pytest.warns(egp.Warning, match="names no unit"):
        plain, _ = new_frame(Calculator(**models))
    other, _ = new_frame(Calculator(**models, energy_unit="kcal_mol", dipole_unit="debye", polarizability_unit="au"))
    for name, factor in [("forces", 0.0433641), ("dipole", 0.2081943), ("polarizability", 0.01029086)]:
        expected = factor * plain.calc.get_property(name, plain)
        np.testing.assert_allclose(other.calc.get_property(name, other), expected, rtol=1e-6)
        np.testing.assert_allclose(
            other.calc.results[f"{name}_error"], factor * plain.calc.results[f"{name}_error"], 1e-6
        )


def test_a_model_brings_its_own_unit(frames):
    dipoles = egp.dataset(frames, "mu")
    model = egp.Session().call("dipole_gp", dipoles, unit="debye")
    atoms, _ = new_frame(Calculator(dipole=model))
    np.testing.assert_allclose(atoms.get_dipole_moment(), 0.2081943 * model.predict(atoms).mean[0], rtol=1e-6)
    with pytest.raises(ValueError, match="fitted in debye"):
        Calculator(dipole=model, dipole_unit="au")


def test_what_does_not_fit_is_refused(models):
    for options in [{}, {"energy": models["dipole"]}, {"energy": models["energy"], "energy_unit": "eV/atom"}]:
        with pytest.raises(ValueError):
            Calculator(**options)
    atoms, _ = new_frame(Calculator(dipole=models["dipole"]))
    with pytest.raises(PropertyNotImplementedError):
        atoms.get_forces()
    atoms.get_dipole_moment()
    atoms.numbers[0] = 16
    with pytest.raises(egp.Error):
        atoms.get_dipole_moment()


def test_dynamics_conserves_energy_and_is_written(models, tmp_path):
    atoms, _ = new_frame(Calculator(energy=models["energy"]))
    start, potential = atoms.get_total_energy(), atoms.get_potential_energy()
    with VelocityVerlet(atoms, 0.1 * units.fs, trajectory=str(tmp_path / "run.traj")) as dynamics:
        dynamics.run(40)
    assert abs(atoms.get_total_energy() - start) < 2e-3 * abs(atoms.get_potential_energy() - potential)
    ase.io.write(tmp_path / "last.xyz", atoms)
    assert ase.io.read(tmp_path / "last.xyz").get_potential_energy() == pytest.approx(atoms.get_potential_energy())
    with ase.io.Trajectory(tmp_path / "run.traj") as trajectory:
        assert egp.dataset(trajectory, "forces").y.shape == (41, 9)


def test_ases_optimiser_and_infrared_agree_with_normal_modes(models, tmp_path):
    atoms, _ = new_frame(Calculator(models["energy"], models["dipole"], errors=False))
    modes = egp.Session().call(
        "normal_modes", models["energy"], atoms, dipole=models["dipole"], dipole_unit="e_angstrom"
    )
    assert BFGS(atoms, logfile=None).run(fmax=1e-4, steps=100)
    infrared = Infrared(atoms, name=str(tmp_path / "ir"), nfree=4)
    infrared.run()
    np.testing.assert_allclose(infrared.get_frequencies()[-3:].real, modes["wavenumber"], atol=0.5)
    np.testing.assert_allclose(42.2561 * infrared.intensities[-3:], modes["intensity"], rtol=2e-3)


def test_raman_activities_are_finite_differences_along_ases_modes(models, tmp_path):
    atoms, _ = new_frame(Calculator(models["energy"], errors=False))
    modes = egp.normal_modes(models["energy"], atoms, polarizability=models["polarizability"])
    assert BFGS(atoms, logfile=None).run(fmax=1e-5, steps=100)
    vibrations = Vibrations(atoms, name=str(tmp_path / "modes"), nfree=4)
    vibrations.run()

    def polarizability(shift):
        moved = atoms.copy()
        moved.positions += shift
        return models["polarizability"].predict(moved).mean.reshape(3, 3)

    activities = []
    for index in range(6, 9):
        mode = vibrations.get_mode(index)
        slope = (polarizability(0.005 * mode) - polarizability(-0.005 * mode)) / 0.01
        anisotropy = 1.5 * np.sum(slope**2) - 0.5 * np.trace(slope) ** 2
        activities.append(45 * (np.trace(slope) / 3) ** 2 + 7 * anisotropy)
    np.testing.assert_allclose(modes["raman"], activities, rtol=2e-3)
    assert np.all((0 < np.array(modes["raman_sd"])) & (np.array(modes["raman_sd"]) < 0.05 * np.array(activities)))


def test_the_example_learns_on_the_fly():
    example = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "on_the_fly.py"))
    calls, share = example["main"](steps=60)
    assert 0 < calls < 30 and share > 0.97


def copper(seed, repeat=1):
    rng, atoms = np.random.default_rng(seed), bulk("Cu", cubic=True).repeat((repeat, 1, 1))
    atoms.set_cell(atoms.cell @ (np.eye(3) + 0.02 * rng.normal(size=(3, 3))), scale_atoms=True)
    atoms.rattle(0.05, seed=seed)
    atoms.calc = EMT()
    atoms.get_stress()
    return atoms


def test_cells_of_any_size_have_forces_and_stress():
    frames = [copper(seed, 1 + seed % 2) for seed in range(10)]
    labels = {key: egp.dataset(frames, key) for key in ["forces", "stress"]}
    assert labels["forces"].y.shape == (60, 3) and labels["forces"].to_atoms() == frames
    given = egp.dataset(frames, [atoms.get_forces() for atoms in frames], of="forces")
    np.testing.assert_array_equal(given.y, labels["forces"].y)
    session = egp.Session(quiet=True)
    model = session.call("energy_gp", egp.dataset(frames, "energy"), **labels)

    atoms = copper(20)
    known, atoms.calc = atoms.calc.results, Calculator(energy=model)
    np.testing.assert_allclose(atoms.get_forces(), known["forces"], atol=0.05)
    np.testing.assert_allclose(atoms.get_stress(), known["stress"], atol=0.1 * abs(known["stress"]).max())
    assert atoms.calc.results["stress_error"].shape == (6,)
    stress, atoms.calc = atoms.get_stress(), Calculator(energy=model, errors=False)
    np.testing.assert_allclose(stress, calculate_numerical_stress(atoms, eps=1e-4), atol=1e-5)

    # A crystal has no rotations to leave out.
    crystal = bulk("Cu", cubic=True)
    crystal.calc = EMT()
    modes = session.call("normal_modes", model, crystal)
    np.testing.assert_allclose(modes["wavenumber"], wavenumbers(crystal)[3:], rtol=0.05)


def wavenumbers(atoms):
    with tempfile.TemporaryDirectory() as folder:
        vibrations = Vibrations(atoms, name=folder)
        vibrations.run()
        return vibrations.get_frequencies().real


@pytest.fixture(scope="module")
def metal():
    frames = [copper(seed) for seed in range(10)]
    labels = {"forces": egp.dataset(frames, "forces"), "inducing": 30}
    return egp.Session(quiet=True).call("energy_gp", egp.dataset(frames, "energy"), **labels)


def test_the_atoms_have_energies_stresses_and_novelty(metal):
    atoms = copper(20)
    atoms.calc = Calculator(metal)
    assert atoms.get_potential_energies().sum() == pytest.approx(atoms.get_potential_energy())
    np.testing.assert_allclose(atoms.get_stresses().sum(axis=0), atoms.get_stress(), atol=1e-12)
    np.testing.assert_allclose(atoms.calc.results["atom_novelty"], metal.predict(atoms).atom_novelty)
    large = atoms.repeat(2)
    assert metal.predict(large).novelty == metal.predict(atoms).novelty


def test_error_bars_are_computed_only_when_they_are_read(metal, tmp_path):
    # This file cannot give any.
    metal.save(tmp_path / "mean.egp", only="mean")
    atoms = copper(20)
    atoms.calc = Calculator(tmp_path / "mean.egp")
    np.testing.assert_allclose(atoms.get_forces().ravel(), metal.predict(atoms, "forces").mean[0], atol=1e-10)
    assert {"forces_error", "forces_sd", "energy_novelty", "novelty"} <= set(atoms.calc.results)
    assert egp.dataset(atoms, "forces").y.shape == (1, 12)
    with pytest.raises(egp.Error, match="only"):
        atoms.calc.results["forces_error"]


def test_the_results_are_a_dict_of_numbers_however_they_are_read(metal):
    def results():
        atoms = copper(20)
        atoms.calc = Calculator(metal)
        atoms.get_forces()
        return atoms.calc.results

    expected = results()["novelty"]
    assert isinstance(results(), dict) and 0 < expected <= 1
    copies = [dict(results()), {**results()}, results() | {}, {} | results(), results().copy(), dict(results().items())]
    assert [own["novelty"] for own in copies] == [expected] * 6
    assert results().get("novelty") == results().pop("novelty") == expected
    assert json.loads(json.dumps(results(), default=np.ndarray.tolist))["novelty"] == expected


def test_every_few_geometries_a_novel_one_gets_a_warning(metal):
    atoms = copper(20)
    atoms.set_cell(0.8 * atoms.cell, scale_atoms=True)
    atoms.calc = Calculator(metal, errors_every=3)
    with pytest.warns(egp.Warning, match="further from the training data") as warned:
        for _ in range(7):
            atoms.positions[0] += 0.01
            atoms.get_forces()
    assert len(warned) == 3


def test_a_learner_starts_from_a_perfect_crystal_resumes_and_meets_new_elements(tmp_path):
    atoms, file = bulk("Cu", cubic=True).repeat((2, 1, 1)), tmp_path / "run.egp"
    atoms.set_velocities(0.03 * np.random.default_rng(0).normal(size=(8, 3)))
    first = atoms.calc = Learner(EMT(), max_force_error=0.05, save=file)
    np.testing.assert_allclose(atoms.get_stress(), EMT().get_stress(atoms))
    VelocityVerlet(atoms, 4 * units.fs).run(150)
    assert 3 < first.calls < 50

    second = atoms.calc = Learner(EMT(), max_force_error=0.05, save=file)
    np.testing.assert_allclose(atoms.get_forces(), EMT().get_forces(atoms), atol=0.1)
    assert second.calls == 0 and len(second.frames) == first.calls
    atoms.symbols[0] = "Ag"
    np.testing.assert_allclose(atoms.get_forces(), EMT().get_forces(atoms))
    assert second.calls == 1 and len(egp.load(file).predict(atoms).atom_novelty) == 8

    (tmp_path / "run.egp.xyz").unlink()
    with pytest.raises(FileExistsError):
        Learner(EMT(), save=file)
