# Every path here is relative, so the checkout's own path may hold spaces.
BIN := .venv/bin
PACKAGES := models rtl cocotb_tests flows scripts

.PHONY: all setup venv simulators test test-floors soak lint bench silicon pins resource-pins clean
.NOTPARALLEL:

all: setup
	$(BIN)/farrow build examples/cubic.toml -o build/cubic

# Warns if a simulator cannot be installed, where `simulators` fails.
setup:
	@bash scripts/setup.sh

simulators:
	@bash scripts/setup.sh --require-tools

venv:
	@bash scripts/setup.sh --python-only

test: simulators
	$(BIN)/python -m pytest -n auto $(PYTEST_ARGS)

# The tests with the oldest packages that pyproject.toml allows. The tools are those of .venv.
test-floors: simulators
	@bash scripts/setup.sh --floors
	build/floors/bin/python -m pytest -n auto $(PYTEST_ARGS)

soak: simulators
	$(BIN)/python -m pytest -n auto -m soak $(PYTEST_ARGS)

# Each records its result in benchmarks/soaks/. SIZE=N makes a smaller trial.
.PHONY: soak-samples soak-configs
soak-samples soak-configs: simulators
	$(BIN)/python benchmarks/soak.py $(@:soak-%=%) $(if $(SIZE),--size $(SIZE))

# mypy cannot follow package-dir, so it gets the installed layout as symbolic links.
lint: venv
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	@mkdir -p build/typecheck/farrow
	@ln -sf $(addprefix ../../../,$(PACKAGES)) build/typecheck/farrow/
	$(BIN)/mypy -p farrow

bench: setup
	@$(BIN)/python -c 'import apytypes, sdr' 2>/dev/null || \
		$(BIN)/python -m pip install --quiet -c requirements.txt -e '.[bench]'
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/memory.py
	$(BIN)/python benchmarks/design.py
	$(BIN)/python benchmarks/simulators.py
	$(BIN)/python benchmarks/checked_rate.py
	$(BIN)/python benchmarks/check.py
	$(BIN)/python benchmarks/resampler.py speed
	$(BIN)/python benchmarks/audio.py
	$(BIN)/python benchmarks/async_audio.py
	$(BIN)/python benchmarks/memory.py --core resampler --format cs16
	$(BIN)/python benchmarks/sync.py speed loss bandwidth
	$(BIN)/python benchmarks/explore.py

silicon: setup
	$(BIN)/python benchmarks/silicon.py
	$(BIN)/python benchmarks/published.py
	$(BIN)/python benchmarks/resampler.py clock
	$(BIN)/python benchmarks/sync.py kernels clock

# Writes down the resource counts that the tests expect.
resource-pins: setup
	PYTHONPATH=tests $(BIN)/python tests/flows/synth/test_synth_pins.py

# Adds and drops pins to match pyproject.toml. Delete a line first to move it to the newest release.
pins:
	@bash scripts/setup.sh --pins

clean:
	rm -rf build dist .hypothesis .mypy_cache .pytest_cache .ruff_cache
	find $(PACKAGES) tests benchmarks -name __pycache__ -prune -exec rm -rf {} +
