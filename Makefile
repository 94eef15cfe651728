# Needs only Python 3.11 or later and make. Each target creates the environment that it uses.
PYTHON ?= python3
CORES ?= all
BIN := .venv/bin

.PHONY: run verify test test-slow test-lowest test-cluster bench gallery clean

run: .venv/installed
	$(BIN)/snakemake --cores $(CORES)

verify: .venv/installed
	$(BIN)/snakemake --cores $(CORES) verify

test: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/python -m compileall -q nfsolve  # for the commands that tests start, where Python may write no bytecode itself
	$(BIN)/pytest -n 2 -m "not slow"

test-slow: .venv/installed-dev
	$(BIN)/pytest -n 2 -m slow

# The lower bounds in pyproject.toml, through tests that between them use every dependency.
# Old releases have no wheels for new Pythons, so run this with Python 3.11.
test-lowest: .venv-lowest/installed
	.venv-lowest/bin/pytest tests/release tests/test_stored_formats.py
	.venv-lowest/bin/pytest -m "not slow" tests/test_conventions.py tests/stepping tests/compiled \
		tests/answers/test_steppers.py tests/answers/test_stiff.py \
		tests/geometry/test_meshfiles.py tests/geometry/test_mending.py tests/geometry/test_pictures.py

# Needs root, and Debian's slurm-wlm, munge and iproute2. The private Slurm gets a network of its own.
test-cluster: .venv-cluster/installed
	unshare --net .venv-cluster/bin/pytest tests/cluster

BENCHMARKS ?= operators compiled product equations diffusion delays noise recommended waiting scale cortex \
	ordinary accuracy features observables
bench: .venv/installed-dev
	$(BIN)/python -m pip install --quiet --editable ".[bench]"
	for name in $(BENCHMARKS); do $(BIN)/python -m benchmarks.$$name || exit 1; done

# The README's pictures. cortex.png is from examples/cortex/bump.py.
DRAW = $(BIN)/nfsolve run examples/$(1).yaml --no-reference --plot docs/gallery/$(1).png
gallery: .venv/installed
	$(call DRAW,synaptic_depression) --scheme fe-collocation -n 4096 --outputs 201
	$(call DRAW,wilson_cowan) --problem oscillating --scheme fe-collocation -n 1024 --outputs 201
	$(call DRAW,wandering_bump) --scheme fourier-collocation -n 64 --stepper heun --dt 0.1 --samples 200
	$(call DRAW,turing_pattern) --scheme fourier-collocation -n 128
	$(call DRAW,turing_hopf) --scheme fourier-collocation -n 96

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/python -m pip install --quiet --editable ".[dev,surfaces]"
	touch $@

# Each `>=` becomes `==`, so a bound that cannot be installed beside the others fails here.
.venv-lowest/installed: pyproject.toml
	$(PYTHON) -m venv --clear .venv-lowest
	$(PYTHON) -c 'import tomllib; project = tomllib.load(open("pyproject.toml", "rb"))["project"]; \
		extras = project["optional-dependencies"]; \
		print(*project["dependencies"], *extras["surfaces"], *extras["cluster"], *extras["fast"], sep="\n")' \
		| sed 's/>=/==/' > .venv-lowest/requirements.txt
	.venv-lowest/bin/python -m pip install --quiet --no-compile --requirement .venv-lowest/requirements.txt \
		--editable . hypothesis meshio pytest
	touch $@

# Apart from the others, because the Slurm plugin contacts the controller at every start of Snakemake.
.venv-cluster/installed: pyproject.toml
	$(PYTHON) -m venv .venv-cluster
	.venv-cluster/bin/python -m pip install --quiet --editable ".[slurm,cluster]" pytest
	touch $@

clean:
	rm -rf .venv .venv-cluster .venv-lowest .snakemake
