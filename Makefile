# Each target first installs the Debian packages that it needs and that are missing.

# The LLVM version to build for, and cargo's profile for `build` and `demo`.
LLVM ?= 19
PROFILE ?= release

TARGET := $(or $(CARGO_TARGET_DIR),target)
KPATH := $(TARGET)/$(patsubst dev,debug,$(PROFILE))/kpath
VENV := target/venv
BENCH_VENV := target/bench-venv
FLAGS := --locked $(if $(filter-out 19,$(LLVM)),--no-default-features --features llvm$(LLVM))
PACKAGES := clang-$(LLVM) llvm-$(LLVM)-dev libclang-$(LLVM)-dev libz3-dev gcc libc6-dev make

# A shell that was open while rustup ran does not have cargo on its path yet.
export PATH := $(PATH):$(or $(CARGO_HOME),$(HOME)/.cargo)/bin

# Installs a folder's requirements.txt into a virtual environment, unless that has been done.
python-packages = cmp -s $1/requirements.txt $2/requirements.txt || { \
    python3 -m venv --clear $2 && \
    $2/bin/python -m pip install --disable-pip-version-check -q -r $1/requirements.txt && \
    cp $1/requirements.txt $2/; }

.NOTPARALLEL:
.PHONY: build setup demo test lint bench paper corpus csmith soundness strength package test-setup bench-setup

build: setup
	cargo build $(FLAGS) --profile $(PROFILE)

setup:
	@command -v cargo > /dev/null || \
	    { echo 'cargo was not found; install Rust, and run make as the user who has it' >&2; exit 1; }
	@.ci/install-packages $(PACKAGES)

demo: build
	"$(KPATH)" c-samples/triangle.c c-samples/binary_search.c -o kpath-out
	$(MAKE) --no-print-directory -C kpath-out check

# The packages for the tests are installed while those are built.
test: setup
	@$(MAKE) --no-print-directory test-setup & installing=$$!; \
	    cargo test $(FLAGS) --workspace --no-run; built=$$?; wait $$installing && exit $$built
	PATH="$(CURDIR)/$(VENV)/bin:$$PATH" cargo test $(FLAGS) --workspace

lint: test-setup
	.ci/run --lint-only

bench: bench-setup
	cargo bench $(FLAGS) --bench speed

paper corpus csmith soundness: bench-setup
	cargo bench $(FLAGS) --bench $@

strength: bench-setup
	@$(call python-packages,benches,$(BENCH_VENV))
	PATH="$(CURDIR)/$(BENCH_VENV)/bin:$$PATH" cargo bench $(FLAGS) --bench $@

package: build
	@.ci/install-packages dpkg-dev
	.ci/package "$(KPATH)" "$(TARGET)/debian"

test-setup: setup
	@.ci/install-packages --from tests/apt-packages.txt
	@$(call python-packages,tests,$(VENV))

bench-setup: setup
	@.ci/install-packages --from benches/apt-packages.txt
