PYTHON ?= python3
JOBS ?= $(shell getconf _NPROCESSORS_ONLN)
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --no-compile
SOURCES := pyproject.toml Cargo.toml $(wildcard Cargo.lock plugins/*/pyproject.toml) $(shell find rust -name '*.rs' -o -name Cargo.toml)
REQUIREMENTS := import sys, tomllib; p = tomllib.load(open("pyproject.toml", "rb"))["project"]; \
	print(*p["dependencies"], *p["optional-dependencies"][sys.argv[1]], sep="\n")

# Every Rust build below is a release build into one directory, so they share the compiled dependencies.
export CARGO_TARGET_DIR ?= $(CURDIR)/target
# Python compiles what it imports, once. Cargo cannot use make's job server, and warns if it is told of one.
unexport PYTHONDONTWRITEBYTECODE MAKEFLAGS

.PHONY: demo test test-python test-rust lint lint-python lint-rust docs wheel package bench audit
.PRECIOUS: .venv/needs-%

demo: .venv/with-dev
	$(BIN)/python -m rarerust explain docs/examples/cooling.py --seed 1

test: test-rust test-python

test-python: .venv/with-dev
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --dist worksteal -m 'not slow'

# Only the core has Rust tests, but selecting it alone changes its dependencies' features and compiles Cranelift again.
test-rust:
	cargo test --release --locked --workspace --tests \
		$(foreach crate,core bindings,$(foreach check,overflow-checks debug-assertions, \
			--config profile.release.package.rarerust-$(crate).$(check)=true))

lint: lint-python lint-rust

lint-python: .venv/needs-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	PYTHONPATH=python $(BIN)/lint-imports --no-cache

# `cargo clippy` would check every dependency again. As the compiler of an unoptimised build, clippy reuses them.
lint-rust: | $(BIN)/maturin
	cargo fmt --check
	PYO3_PYTHON="$(CURDIR)/$(BIN)/python" RUSTC_WORKSPACE_WRAPPER=clippy-driver CLIPPY_ARGS=-Dwarnings \
		cargo build --release --locked --workspace --lib --tests --examples \
		$(foreach crate,core bindings,--config profile.release.package.rarerust-$(crate).opt-level=0)

# The reference is read from the source text, so this needs no Rust build. Ruff lays out its signatures.
docs: .venv/needs-docs
	PATH="$(CURDIR)/$(BIN):$$PATH" NO_MKDOCS_2_WARNING=1 $(BIN)/python -m mkdocs build --strict

# One pip at a time.
.venv/needs-docs: | .venv/needs-dev

wheel: | $(BIN)/maturin
	$(BIN)/maturin build --release --locked --interpreter "$(CURDIR)/$(BIN)/python"

package: | $(BIN)/maturin
	.ci/check-package

bench: .venv/with-bench
	$(BIN)/python -m tests.benchmarks

audit: .venv/with-dev
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -n auto -m slow
	OMP_NUM_THREADS=1 $(BIN)/python -m tests.generated --jobs $(JOBS)
	OMP_NUM_THREADS=1 $(BIN)/python -m tests.audit --jobs $(JOBS)

# Marks an editable install of rarerust and the plugins, with the extra of that name.
.venv/with-%: $(SOURCES) .venv/needs-%
	env -u CONDA_PREFIX VIRTUAL_ENV="$(CURDIR)/.venv" $(BIN)/maturin develop --release
	$(PIP) --no-deps $(addprefix --editable ,$(wildcard plugins/*))
	touch $@

# Lists what that extra needs, which can be installed while Rust compiles.
.venv/needs-%: pyproject.toml | $(BIN)/maturin
	$(BIN)/python -c '$(REQUIREMENTS)' $* > $@.txt
	$(PIP) --requirement $@.txt
	mv $@.txt $@

$(BIN)/maturin:
	$(PYTHON) -m venv .venv
	$(PIP) 'maturin>=1.9.4,<2'
