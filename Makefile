PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready
JOBS ?= 2
EXPERIMENTS := table1 table2 table3 tables4_5 default_policy features table1_tails table5_tails
SWEEP := report=false logger=csv hydra/launcher=joblib hydra.launcher.n_jobs=$(JOBS)

.PHONY: setup train docs test test-slow lint pytest reproduce results test-slurm test-gpu benchmark

setup: $(READY)

$(READY): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(None if (3, 11) <= sys.version_info < (3, 14) else "lomar needs Python 3.11 to 3.13: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile --constraint constraints.txt --editable '.[dev]'
	@# pip would compile on one core. A few files of our dependencies are for other Python versions.
	@$(BIN)/python -W ignore -m compileall -qq -j 0 -x '/(tests|testing)/' .venv/lib src || true
	@touch $@

train: $(READY)
	$(BIN)/python train.py expert=greedy rho=0.8

$(READY)-for-docs: $(READY)
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[docs]'
	@touch $@

# A broken link, or any other warning, fails the build.
docs: $(READY)-for-docs
	$(BIN)/python -m sphinx --quiet --fresh-env --fail-on-warning docs site
	@echo "Open site/index.html"

lint: $(READY)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

pytest: $(READY)
	$(BIN)/pytest --numprocesses $(JOBS) --dist worksteal -m "not slow and not slurm and not gpu"

test-slow: $(READY)
	$(BIN)/pytest --numprocesses $(JOBS) --dist worksteal -m "slow and not gpu"

# It starts a SLURM of its own on loopback, and needs root.
test-slurm: $(READY)
	$(BIN)/pytest -m slurm

# What the other tests run on a double of CUDA, on a real GPU.
test-gpu: $(READY)
	@$(BIN)/python -c 'import sys, torch; sys.exit(None if torch.cuda.is_available() else f"These tests need a CUDA device, and PyTorch {torch.__version__} finds none.")'
	$(BIN)/pytest -m gpu tests/runs/test_gpu.py

# Side by side, as a core is idle while the first tests compile the engine.
test: $(READY)
	$(MAKE) --no-print-directory --jobs 2 lint pytest

# Finished runs are skipped, and stopped ones carry on.
reproduce: $(READY)
	for name in $(EXPERIMENTS); do \
		$(BIN)/python train.py experiment=$$name $(SWEEP) || exit; \
	done
	$(BIN)/python train.py -m experiment=transfer seed=0,1,2 skip_finished=true hydra.sweep.dir=outputs/paper/transfer $(SWEEP)
	$(BIN)/lomar report outputs/paper/table1 outputs/paper/table2 outputs/paper/table3 outputs/paper/tables4_5 -o outputs/paper
	$(BIN)/python benchmarks/paper_tables.py outputs/paper > outputs/paper/tables.md
	@cat outputs/paper/tables.md

results: $(READY)
	$(BIN)/python benchmarks/results.py --jobs $(JOBS)

benchmark: $(READY)
	$(BIN)/python benchmarks/run.py
